# Wheeze in children: ordinary GEE, with odds ratios
version: 2
data:
  path: ../sample_data/ohio.csv
  cluster: id
  time: age
formula: resp ~ age + smoke
family: binomial
correlation: exchangeable
