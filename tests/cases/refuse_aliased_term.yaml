spec:
  version: 1
  data: {path: cd4_percent.csv, cluster: id, time: years}
  formula: cd4_percent ~ smoke + I(2 * years) + s(years)
  bandwidth: 1.0
refusal:
  exit: 3
  mentions: [years]
