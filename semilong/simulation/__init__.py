"""Designs with a known truth, Monte Carlo studies and asymptotic efficiencies."""
