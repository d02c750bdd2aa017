# CD4 percentage: a joint model of the mean and the covariance
version: 3
data:
  path: ../sample_data/cd4_percent.csv
  cluster: id
  time: years
formula: cd4_percent ~ smoke + pre_cd4 + s(years)
method:
  name: mean_covariance
  knots: 2
  lag_degree: 3
  innovation: smoke + s(years)
