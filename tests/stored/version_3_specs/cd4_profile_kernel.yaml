# CD4 percentage: the Zeger-Diggle profile kernel, undersmoothed
version: 3
data:
  path: ../sample_data/cd4_percent.csv
  cluster: id
  time: years
formula: cd4_percent ~ smoke + pre_cd4 + s(years)
method: {name: profile_kernel, curve_correlation: independence}
bandwidth: ebbs
correlation: exchangeable
