# Matched sets of one case and three controls
version: 3
intervals_only: true
design: {name: matched_case_control, clusters: 30}
scenarios:
  conditional_logistic: {}
