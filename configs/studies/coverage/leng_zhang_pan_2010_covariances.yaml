# Leng, Zhang and Pan (2010), study 4, on data from the variance-correlation model
version: 3
intervals_only: true
design: {name: leng_zhang_pan_2010_covariances, clusters: 30, truth: variance_correlation}
scenarios:
  variance_correlation: {method: variance_correlation, correlation: car1}
