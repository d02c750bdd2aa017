spec:
  version: 1
  data: {path: cd4_percent.csv, cluster: id, time: years}
  formula: cd4_percent ~ smoke + pre_cd4 + s(years)
  corelation: ar1
refusal:
  exit: 2
  mentions: [corelation, correlation]
