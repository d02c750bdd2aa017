source: R survival::clogit with a linear term in place of s()
spec:
  version: 1
  data: {path: infert.csv, cluster: stratum}
  formula: case ~ induced + s(spontaneous)
  method: conditional_logistic
  bandwidth: 1000000.0
  inference: {covariance: model}
tolerance: {estimate: 0.02, std_error: 0.03}
coefficients:
- {component: mean, term: induced, estimate: 1.40901, std_error: 0.360712}
