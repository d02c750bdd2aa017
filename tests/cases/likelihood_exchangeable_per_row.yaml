source: dense, literal solution of the estimating equations
spec:
  version: 1
  data: {path: cd4_percent.csv, cluster: id, time: years}
  formula: cd4_percent ~ smoke + pre_cd4 + s(years)
  method: empirical_likelihood
  bandwidth: 0.38
  correlation: exchangeable
  measurement_error:
    variance: {pre_cd4: 2.0}
    shared: false
tolerance: {estimate: 0.02, std_error: 0.02, curve: 0.02, curve_std_error: 0.05}
coefficients:
- {component: mean, term: smoke, estimate: 0.632012, std_error: 1.02976, conf_low: -1.39835, conf_high: 2.66088}
- {component: mean, term: pre_cd4, estimate: 0.377949, std_error: 0.0658121, conf_low: 0.250812, conf_high: 0.510435}
diagnostics:
  overidentification.statistic: {value: 0.686996, within: 0.03}
