source: dense, literal solution of the estimating equations
spec:
  version: 1
  data: {path: cd4_percent.csv, cluster: id, time: years}
  formula: cd4_percent ~ smoke + pre_cd4 + s(years)
  method: empirical_likelihood
  bandwidth: 0.38
  correlation: ar1
  measurement_error:
    variance: {pre_cd4: 5.0}
    shared: true
tolerance: {estimate: 0.02, std_error: 0.02, curve: 0.02, curve_std_error: 0.05}
coefficients:
- {component: mean, term: smoke, estimate: 0.258063, std_error: 1.01938, conf_low: -1.7431, conf_high: 2.2827}
- {component: mean, term: pre_cd4, estimate: 0.417787, std_error: 0.0661773, conf_low: 0.284806, conf_high: 0.551327}
diagnostics:
  overidentification.statistic: {value: 0.92507, within: 0.03}
