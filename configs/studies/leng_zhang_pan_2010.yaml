# Leng, Zhang and Pan (2010), studies 1 and 3
version: 1
design: leng_zhang_pan_2010
method:
  name: mean_covariance
  lag_degree: 1
  innovation: x1 + x2 + s(t)
  innovation_correlation: {name: ar1, rho: 0.2}
scenarios:
  mean_covariance: {}
  with_cr2: {inference: {covariance: cr2}}
  spline: {method: spline}
