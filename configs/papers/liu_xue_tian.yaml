# Liu, Xue and Tian, section 5: the sensitivity of the CD4 percentage analysis to error in pre_cd4
version: 1
data: {path: ../../sample_data/cd4_percent.csv, cluster: id, time: years}
formula: cd4_percent ~ smoke + pre_cd4 + s(years)
method: empirical_likelihood
bandwidth: 0.38
correlation: ar1
scenarios:
  no_error: {}
  variance_0.068:
    measurement_error: {variance: {pre_cd4: 0.068}}  # new on each row, as in the paper
  variance_0.135:
    measurement_error: {variance: {pre_cd4: 0.135}}
  # The same as shares of pre_cd4's variance, 70.24, with one error for each man. Multiply the
  # estimates by 0.7319, the ratio of the two standard deviations: see docs/published.md
  shared_0.068:
    measurement_error: {variance: {pre_cd4: 4.776}, shared: true}
  shared_0.135:
    measurement_error: {variance: {pre_cd4: 9.482}, shared: true}
