# Leng, Zhang and Pan (2010), study 4, on data from the variance-correlation model
version: 1
design: {name: leng_zhang_pan_2010_covariances, truth: variance_correlation}
scenarios:
  variance_correlation: {method: variance_correlation, correlation: car1}
  mean_covariance: {method: {name: mean_covariance, lag_degree: 1, innovation: s(t)}}
