source: R geepack::geeglm
spec:
  version: 1
  data: {path: milk.csv, cluster: Cow, time: Time, wave: Time}
  formula: protein ~ Diet + Time
  correlation: ar1
tolerance: {estimate: 0.01, std_error: 0.01, curve: 0.02, curve_std_error: 0.05}
coefficients:
- {component: mean, term: Intercept, estimate: 3.75345, std_error: 0.0478568}
- {component: mean, term: 'Diet[T.barley+lupins]', estimate: -0.0999806, std_error: 0.0518001}
- {component: mean, term: 'Diet[T.lupins]', estimate: -0.211757, std_error: 0.0562171}
- {component: mean, term: Time, estimate: -0.0214138, std_error: 0.00316792}
diagnostics:
  correlation.parameters.rho: {value: 0.731854, within: 0.005}
