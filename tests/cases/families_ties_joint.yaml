source: dense, literal solution of the estimating equations
spec:
  version: 1
  data: {path: simulated_families.csv, cluster: family, time: visit, member: child}
  formula: y ~ x1 + x2 + s(z)
  method: {name: efficient_kernel, curve: plain, ties: joint}
  bandwidth: 0.12
  correlation: {name: nested, within: ar1, rho: 0.6, between: 0.2}
  output:
    at: [0.1, 0.3, 0.5, 0.7, 0.9]
tolerance: {estimate: 0.01, std_error: 0.01, curve: 0.02, curve_std_error: 0.05}
coefficients:
- {component: mean, term: x1, estimate: 0.990705, std_error: 0.0993442}
- {component: mean, term: x2, estimate: 0.981132, std_error: 0.100013}
curve:
- {component: mean, at: 0.1, estimate: -0.868117, std_error: 0.150974}
- {component: mean, at: 0.3, estimate: 0.471541, std_error: 0.134892}
- {component: mean, at: 0.5, estimate: 0.76056, std_error: 0.14859}
- {component: mean, at: 0.7, estimate: -0.664635, std_error: 0.128491}
- {component: mean, at: 0.9, estimate: -0.922839, std_error: 0.123601}
