source: R clubSandwich, CR3
spec:
  version: 1
  data: {path: milk_few_cows.csv, cluster: Cow, time: Time}
  formula: protein ~ Diet + Time
  correlation: independence
  inference: {covariance: cr3}
tolerance: {estimate: 0.01, std_error: 0.01, curve: 0.02, curve_std_error: 0.05}
coefficients:
- {component: mean, term: Intercept, estimate: 3.71138, std_error: 0.0831379}
- {component: mean, term: 'Diet[T.barley+lupins]', estimate: -0.239059, std_error: 0.0972362}
- {component: mean, term: 'Diet[T.lupins]', estimate: -0.346242, std_error: 0.0913079}
- {component: mean, term: Time, estimate: -0.00724245, std_error: 0.0047671}
