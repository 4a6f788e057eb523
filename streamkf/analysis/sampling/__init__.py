"""Posterior draws of a whole path, where the readings are not Gaussian."""
