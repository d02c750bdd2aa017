source: dense, literal solution of the estimating equations
spec:
  version: 1
  data: {path: cd4_percent.csv, cluster: id, time: years}
  formula: cd4_percent ~ smoke + pre_cd4 + s(years)
  bandwidth: 1.0
  output:
    at: [0.5, 1, 2, 3, 5]
tolerance: {estimate: 0.01, std_error: 0.01, curve: 0.02, curve_std_error: 0.05}
coefficients:
- {component: mean, term: smoke, estimate: 0.784137, std_error: 1.04236}
- {component: mean, term: pre_cd4, estimate: 0.38554, std_error: 0.0624748}
curve:
- {component: mean, at: 0.5, estimate: 17.8428, std_error: 2.68962}
- {component: mean, at: 1, estimate: 15.7714, std_error: 2.6634}
- {component: mean, at: 2, estimate: 12.1088, std_error: 2.62395}
- {component: mean, at: 3, estimate: 9.24723, std_error: 2.65128}
- {component: mean, at: 5, estimate: 5.91074, std_error: 2.71203}
diagnostics:
  correlation.parameters.rho: {value: 0.633794, within: 0.005}
  n_rows: {value: 1817}
  n_clusters: {value: 283}
