spec:
  version: 1
  data: {path: cd4_percent.csv, cluster: id, time: years}
  formula: cd4_percent ~ I(smoke + len(dir())) + s(years)
refusal:
  exit: 2
  mentions: [formula]
