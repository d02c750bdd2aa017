# Leng, Zhang and Pan (2010), table 1. The data are not bundled: see docs/published.md
version: 1
data: {path: cd4_counts.csv, cluster: id, time: time}
formula: sqrt(cd4) ~ age + packs + drugs + partners + cesd + s(time)
scenarios:
  mean_covariance:
    method:
      name: mean_covariance
      knots: 3  # the paper's "7 knots" are 7 basis functions
      innovation: age + packs + drugs + partners + cesd + s(time)
      innovation_correlation: {name: ar1, rho: 0.2}
    output: {held_out: {folds: 3, repeats: 10}}
  gee_independence: {method: {name: spline, knots: 3}, correlation: independence}
  gee_ar1: {method: {name: spline, knots: 3}, correlation: ar1}
  gee_exchangeable: {method: {name: spline, knots: 3}, correlation: exchangeable}
  quasi_ar1:
    method: variance_correlation
    correlation: car1
    output: {held_out: {folds: 3, repeats: 10}}
  quasi_arma11:
    method: variance_correlation
    correlation: arma11
    output: {held_out: {folds: 3, repeats: 10}}
