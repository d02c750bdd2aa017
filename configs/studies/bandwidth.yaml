# The default kernel against the penalised spline, for a curve and its slope, on a real study's times.
# Vary it with --set design.times=milk, design.family=binomial or design.theta=fall
design: {name: real_times, times: cd4_percent}
replicates: 100
scenarios:
  kernel: {}
  spline: {method: penalized_spline}
