# Wheeze in children: ordinary GEE, with odds ratios
version: 3
title: Wheeze in children, by age and mother's smoking
data:
  path: ../sample_data/ohio.csv
  cluster: id
  time: age
formula: resp ~ age + smoke
family: binomial
correlation: exchangeable
labels:
  resp: wheeze
  age: {name: age from 9, unit: years}
  smoke: {name: mother's smoking, levels: {"0": non-smoker, "1": smoker}}
