source: R lme4::glmer, 30 adaptive nodes, with a linear term in place of s()
spec:
  version: 1
  data: {path: epil.csv, cluster: subject, time: period}
  formula: y ~ trt + lbase + s(period)
  family: poisson
  method: random_intercept
  bandwidth: 1000000.0
  inference: {covariance: model}
tolerance: {estimate: 0.02, std_error: 0.03, absolute: 0.01}
coefficients:
- {component: mean, term: 'trt[T.progabide]', estimate: -0.334508, std_error: 0.151598}
- {component: mean, term: lbase, estimate: 1.01049, std_error: 0.101108}
- {component: random_intercept, term: sd, estimate: 0.52446}
