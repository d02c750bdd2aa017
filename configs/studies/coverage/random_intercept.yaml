# A binary response with a random intercept
version: 3
intervals_only: true
design: {name: random_intercept, clusters: 30}
scenarios:
  random_intercept: {}
