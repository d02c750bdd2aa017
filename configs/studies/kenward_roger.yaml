# Kenward-Roger intervals in a small trial with dropout. Vary it with --set design.clusters=24
design: {name: dropout, clusters: 12, staying: 3}
scenarios:
  ar1:
    formula: y ~ x + arm * C(t)
    correlation: ar1
    inference: {covariance: kenward_roger}
