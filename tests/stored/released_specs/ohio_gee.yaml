# Wheeze in children: ordinary GEE, with odds ratios
data:
  path: ../sample_data/ohio.csv
  cluster: id
  time: age
formula: resp ~ age + smoke
family: binomial
correlation: exchangeable
