# CD4 percentage: how much error in pre_cd4 would matter
version: 3
data:
  path: ../sample_data/cd4_percent.csv
  cluster: id
  time: years
formula: cd4_percent ~ smoke + pre_cd4 + s(years)
bandwidth: 1.0
scenarios:
  no_error: {}
  variance_5:
    measurement_error: {variance: {pre_cd4: 5}, shared: true}  # measured once for each man
  variance_15:
    measurement_error: {variance: {pre_cd4: 15}, shared: true}
