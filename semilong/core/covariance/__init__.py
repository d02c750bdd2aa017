"""The Gaussian likelihood of a covariance: Σ(θ) in `models.py`, its sums over clusters in
`pieces.py`, and the criterion with its search in `likelihood.py`. docs/likelihood.md derives it."""
