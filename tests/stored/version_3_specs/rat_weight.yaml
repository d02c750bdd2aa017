# Weights of 16 rats on three diets: few clusters, and a correlation near 1
version: 3
data:
  path: ../sample_data/rat_weight.csv
  cluster: Rat
  time: Time
formula: weight ~ C(Diet) + s(Time)
