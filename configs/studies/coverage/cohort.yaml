# The benchmark's cohort, under every method that applies
version: 3
intervals_only: true
design: {name: cohort, clusters: 30}
scenarios:
  efficient_kernel: {}
  profile_kernel: {method: profile_kernel}
  spline: {method: spline}
  penalized_spline: {method: penalized_spline}
  mean_covariance: {method: mean_covariance}
  variance_correlation: {method: variance_correlation}
  empirical_likelihood: {method: empirical_likelihood}
  random_intercept: {method: random_intercept}
