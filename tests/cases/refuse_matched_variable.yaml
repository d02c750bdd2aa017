spec:
  version: 1
  data: {path: infert.csv, cluster: stratum}
  formula: case ~ induced + s(age)
  method: conditional_logistic
refusal:
  exit: 3
  mentions: [age, stratum]
