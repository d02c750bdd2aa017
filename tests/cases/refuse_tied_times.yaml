spec:
  version: 1
  data: {path: cd4_percent.csv, cluster: id, time: years}
  formula: cd4_percent ~ smoke + pre_cd4 + s(years)
  bandwidth: 1.0
  correlation: car1
refusal:
  exit: 3
  mentions: ['2074', '5.6', serial]
