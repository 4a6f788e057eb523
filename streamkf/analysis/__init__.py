"""Whole series: filtering, smoothing, likelihood, fitting, diagnostics and plots."""
