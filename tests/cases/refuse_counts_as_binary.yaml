spec:
  version: 1
  data: {path: cd4_percent.csv, cluster: id, time: years}
  formula: cd4_percent ~ smoke + pre_cd4 + s(years)
  family: binomial
refusal:
  exit: 3
  mentions: [cd4_percent, binomial]
