# An observational cohort: a rate of decline, and an exposure's curve
version: 3
title: CD4 decline after HIV infection
data:
  path: ../sample_data/cd4_percent.csv
  cluster: id
  time: years
formula: cd4_percent ~ smoke + age + s(years) + s(pre_cd4, reference=45)
estimands:
  fall from year 1 to year 3: {contrast: {years: [3, 1]}}
  early rate: {quantity: slope, between: [0.5, 2]}
  late rate: {quantity: slope, between: [3, 5]}
  time to 25%: {quantity: crossing_time, value: 25}
  low CD4 before infection: {contrast: {pre_cd4: [35, 45]}}
labels:
  id: man
  cd4_percent: {name: CD4 percentage, unit: "%"}
  years: {name: time since infection, unit: years}
  smoke: {name: smoking, levels: {"0": non-smoker, "1": smoker}}
  age: {name: age at infection, unit: years}
  pre_cd4: {name: CD4 before infection, unit: "%"}
