# Milk protein in 13 cows: few clusters, and a contrast
version: 3
data:
  path: ../sample_data/milk_few_cows.csv
  cluster: Cow
  wave: Time
formula: protein ~ Diet + s(Time)
bandwidth: cv
correlation: ar1
inference:
  covariance: cr2
  tests:
    lupins against mixed: Diet[T.lupins] - Diet[T.barley+lupins] = 0
