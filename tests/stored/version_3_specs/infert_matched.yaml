# Infertility in matched sets: conditional logistic regression
version: 3
data:
  path: ../sample_data/infert.csv
  cluster: stratum
formula: case ~ induced + s(spontaneous)
method: conditional_logistic
bandwidth: 2
