# Intervals from 15 clusters
design: {name: wang_carroll_lin_2005, clusters: 15}
scenarios:
  sandwich: {}
  cr2: {inference: {covariance: cr2}}
  cr3: {inference: {covariance: cr3}}
