# One response from several lags of a variable: the linked additive model
version: 3
data:
  path: ../sample_data/simulated_linked.csv
  cluster: unit
  time: lag
formula: y ~ s(z)
method: linked_additive
