"""Forecast errors in, alerts out."""
