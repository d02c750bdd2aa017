source: R nls with a linear term in place of s()
spec:
  version: 1
  data: {path: simulated_linked.csv, cluster: unit, time: lag}
  formula: y ~ s(z)
  method: linked_additive
  bandwidth: 1000000.0
  inference: {covariance: model}
tolerance: {estimate: 0.02, std_error: 0.05}
coefficients:
- {component: mean, term: decay, estimate: 0.591463, std_error: 0.0104486}
