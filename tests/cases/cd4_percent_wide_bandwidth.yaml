source: R geepack::geeglm with a linear term in place of s()
spec:
  version: 1
  data: {path: cd4_percent.csv, cluster: id, time: years}
  formula: cd4_percent ~ smoke + pre_cd4 + s(years)
  method: {name: efficient_kernel, curve: plain}
  bandwidth: 1000000.0
tolerance: {estimate: 0.01, std_error: 0.01, curve: 0.02, curve_std_error: 0.05}
coefficients:
- {component: mean, term: smoke, estimate: 0.818972, std_error: 1.04385}
- {component: mean, term: pre_cd4, estimate: 0.383911, std_error: 0.0630102}
