source: R geepack::geeglm
spec:
  version: 1
  data: {path: ohio.csv, cluster: id, time: age}
  formula: resp ~ age + smoke
  family: {name: binomial, link: probit}
  correlation: unstructured
tolerance: {estimate: 0.01, std_error: 0.01, curve: 0.02, curve_std_error: 0.05}
coefficients:
- {component: mean, term: Intercept, estimate: -1.12117, std_error: 0.0613218}
- {component: mean, term: age, estimate: -0.0638171, std_error: 0.0241561}
- {component: mean, term: smoke, estimate: 0.141414, std_error: 0.0984421}
