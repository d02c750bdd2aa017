source: R lme4::glmer, 30 adaptive nodes, with a linear term in place of s()
spec:
  version: 1
  data: {path: ohio.csv, cluster: id, time: age}
  formula: resp ~ smoke + s(age)
  family: binomial
  method: random_intercept
  bandwidth: 1000000.0
  inference: {covariance: model}
tolerance: {estimate: 0.02, std_error: 0.03, absolute: 0.01}
coefficients:
- {component: mean, term: smoke, estimate: 0.398566, std_error: 0.273075}
- {component: random_intercept, term: sd, estimate: 2.16481}
