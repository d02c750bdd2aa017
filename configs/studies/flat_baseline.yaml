# The size of the shape tests, where the curve is flat and t is constant in each cluster
version: 2
design: {name: real_times, times: baseline, clusters: 60, theta: constant}
scenarios:
  efficient: {}
  spline: {method: spline}
  random_intercept: {method: random_intercept}
