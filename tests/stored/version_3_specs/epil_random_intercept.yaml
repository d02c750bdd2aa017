# Seizure counts: a Poisson model with a random intercept
version: 3
data:
  path: ../sample_data/epil.csv
  cluster: subject
  time: period
formula: y ~ trt + lbase + s(period)
family: poisson
method: random_intercept
bandwidth: 2.5
