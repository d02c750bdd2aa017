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
