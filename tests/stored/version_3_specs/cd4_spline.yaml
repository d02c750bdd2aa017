# CD4 percentage: GEE on B-splines, with the knots cross-validated
version: 3
data:
  path: ../sample_data/cd4_percent.csv
  cluster: id
  time: years
formula: cd4_percent ~ smoke + pre_cd4 + s(years)
method: {name: spline, knots: cv}
correlation: exchangeable
