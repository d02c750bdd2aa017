source: R geepack::geeglm
spec:
  version: 1
  data: {path: ohio.csv, cluster: id, time: age}
  formula: resp ~ age + smoke
  family: binomial
tolerance: {estimate: 0.01, std_error: 0.01, curve: 0.02, curve_std_error: 0.05}
coefficients:
- {component: mean, term: Intercept, estimate: -1.88043, std_error: 0.113893}
- {component: mean, term: age, estimate: -0.113385, std_error: 0.0438553}
- {component: mean, term: smoke, estimate: 0.265076, std_error: 0.177747}
diagnostics:
  correlation.parameters.rho: {value: 0.354305, within: 0.005}
