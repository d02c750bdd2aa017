# Leng, Zhang and Pan (2010), study 1
version: 3
intervals_only: true
design: {name: leng_zhang_pan_2010, clusters: 30}
scenarios:
  mean_covariance:
    method: {name: mean_covariance, lag_degree: 1, innovation: x1 + x2 + s(t)}
