"""Covariances, intervals and diagnostics, written once for every method."""
