# CD4 percentage: empirical likelihood, with error in pre_cd4
version: 3
data:
  path: ../sample_data/cd4_percent.csv
  cluster: id
  time: years
formula: cd4_percent ~ smoke + pre_cd4 + s(years)
method: {name: empirical_likelihood, region: [smoke, pre_cd4]}
bandwidth: 0.38
correlation: exchangeable
measurement_error:
  variance: {pre_cd4: 5}  # assumed, for illustration
  shared: true            # measured once for each man
