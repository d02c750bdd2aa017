# Children in families: three-level data, with a nested correlation
version: 3
data:
  path: ../sample_data/simulated_families.csv
  cluster: family
  member: child
  time: visit
formula: y ~ x1 + x2 + s(z)
bandwidth: plugin
correlation: {name: nested, within: ar1}
