# CD4 percentage: a variance that changes over time
version: 3
data:
  path: ../sample_data/cd4_percent.csv
  cluster: id
  time: years
formula: cd4_percent ~ smoke + pre_cd4 + s(years)
method: variance_correlation
correlation: arma11
