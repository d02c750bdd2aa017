spec:
  version: 1
  data: {path: cd4_percent.csv, cluster: id, time: years}
  formula: cd4_percent ~ smok + s(years)
refusal:
  exit: 2
  mentions: [smok, smoke]
