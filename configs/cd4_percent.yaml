# CD4 percentage after HIV infection: the efficient kernel
version: 2
data:
  path: ../sample_data/cd4_percent.csv
  cluster: id
  time: years
formula: cd4_percent ~ smoke + pre_cd4 + s(years)
method: efficient_kernel
bandwidth: cv
correlation: exchangeable
