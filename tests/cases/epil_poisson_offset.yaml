source: R geepack::geeglm
spec:
  version: 1
  data: {path: epil.csv, cluster: subject, time: period}
  formula: y ~ trt + lage + period + offset(log(base))
  family: poisson
tolerance: {estimate: 0.01, std_error: 0.01, curve: 0.02, curve_std_error: 0.05}
coefficients:
- {component: mean, term: Intercept, estimate: -1.14918, std_error: 0.120824}
- {component: mean, term: 'trt[T.progabide]', estimate: -0.0482416, std_error: 0.192325}
- {component: mean, term: lage, estimate: 0.379235, std_error: 0.373362}
- {component: mean, term: period, estimate: -0.0591956, std_error: 0.0352086}
