# One response from four lags
version: 3
intervals_only: true
design: {name: linked_additive, clusters: 30}
scenarios:
  linked_additive: {}
