source: dense, literal solution of the estimating equations
spec:
  version: 1
  data: {path: simulated_families.csv, cluster: family, time: visit, member: child}
  formula: y ~ x1 + x2 + s(z)
  method: {name: efficient_kernel, curve: plain, ties: separate}
  bandwidth: 0.12
  correlation: {name: nested, within: ar1, rho: 0.6, between: 0.2}
  output:
    at: [0.1, 0.3, 0.5, 0.7, 0.9]
tolerance: {estimate: 0.01, std_error: 0.01, curve: 0.02, curve_std_error: 0.05}
coefficients:
- {component: mean, term: x1, estimate: 0.992309, std_error: 0.0993805}
- {component: mean, term: x2, estimate: 0.977718, std_error: 0.100853}
curve:
- {component: mean, at: 0.1, estimate: -0.698964, std_error: 0.127033}
- {component: mean, at: 0.3, estimate: 0.384953, std_error: 0.113153}
- {component: mean, at: 0.5, estimate: 0.622183, std_error: 0.123451}
- {component: mean, at: 0.7, estimate: -0.555678, std_error: 0.107962}
- {component: mean, at: 0.9, estimate: -0.9146, std_error: 0.129149}
