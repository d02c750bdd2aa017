# The difference between two arms' curves. Set design.effect=0 for the size of the test `equal`.
version: 2
design: {name: trial, clusters: 200}
scenarios:
  penalized_spline: {}
  kernel: {method: efficient_kernel}
