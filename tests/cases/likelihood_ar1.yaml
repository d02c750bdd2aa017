source: dense, literal solution of the estimating equations
spec:
  version: 1
  data: {path: cd4_percent.csv, cluster: id, time: years}
  formula: cd4_percent ~ smoke + pre_cd4 + s(years)
  method: empirical_likelihood
  bandwidth: 0.38
  correlation: ar1
tolerance: {estimate: 0.02, std_error: 0.02, curve: 0.02, curve_std_error: 0.05}
coefficients:
- {component: mean, term: smoke, estimate: 0.361023, std_error: 1.01619, conf_low: -1.63299, conf_high: 2.37752}
- {component: mean, term: pre_cd4, estimate: 0.386057, std_error: 0.0607439, conf_low: 0.263655, conf_high: 0.507153}
diagnostics:
  overidentification.statistic: {value: 0.884073, within: 0.03}
