source: dense, literal solution of the estimating equations
spec:
  version: 1
  data: {path: cd4_percent.csv, cluster: id, time: years}
  formula: cd4_percent ~ smoke + pre_cd4 + s(years)
  bandwidth: 1.0
  correlation: {name: exchangeable, rho: 0.6}
  measurement_error:
    variance: {pre_cd4: 5.0}
    shared: false
tolerance: {estimate: 0.02, std_error: 0.02, curve: 0.02, curve_std_error: 0.05}
coefficients:
- {component: mean, term: smoke, estimate: -2.50103, std_error: 2.00242}
- {component: mean, term: pre_cd4, estimate: 1.43927, std_error: 0.473891}
