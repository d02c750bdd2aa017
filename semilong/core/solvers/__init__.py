"""Solving estimating equations: one regression, local scoring, and Newton steps on a criterion."""
