# The benchmark's cohort, with its binary response
version: 3
intervals_only: true
design: {name: cohort, clusters: 30, response: event}
scenarios:
  efficient_kernel: {}
