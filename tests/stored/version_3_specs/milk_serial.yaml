# Milk protein by week: a serial correlation, with missed visits
version: 3
data:
  path: ../sample_data/milk.csv
  cluster: Cow
  time: Time
formula: protein ~ Diet + s(Time)
bandwidth: cv
correlation: serial
