# CD4 percentage after HIV infection: the efficient kernel
version: 3
title: CD4 percentage after HIV infection
data:
  path: ../sample_data/cd4_percent.csv
  cluster: id
  time: years
formula: cd4_percent ~ smoke + pre_cd4 + s(years)
method: efficient_kernel
correlation: exchangeable
labels:
  cd4_percent: {name: CD4 percentage, unit: "%"}
  years: {name: time since infection, unit: years}
  smoke: {name: smoking, levels: {"0": non-smoker, "1": smoker}}
  pre_cd4: {name: CD4 before infection, unit: "%"}
