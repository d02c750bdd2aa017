source: R clubSandwich, CR2 with Satterthwaite degrees of freedom
spec:
  version: 1
  data: {path: milk_few_cows.csv, cluster: Cow, time: Time}
  formula: protein ~ Diet + Time
  correlation: independence
  inference: {covariance: cr2}
tolerance: {estimate: 0.01, std_error: 0.01, curve: 0.02, curve_std_error: 0.05}
coefficients:
- {component: mean, term: Intercept, estimate: 3.71138, std_error: 0.075244, df: 6.47146}
- {component: mean, term: 'Diet[T.barley+lupins]', estimate: -0.239059, std_error: 0.083099, df: 5.78187}
- {component: mean, term: 'Diet[T.lupins]', estimate: -0.346242, std_error: 0.0813377, df: 6.14873}
- {component: mean, term: Time, estimate: -0.00724245, std_error: 0.00456801, df: 10.6318}
