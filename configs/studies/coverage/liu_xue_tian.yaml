# Liu, Xue and Tian, section 4, with measurement error
version: 3
intervals_only: true
design: {name: liu_xue_tian, clusters: 30}
measurement_error: {variance: {w1: 0.04, w2: 0.04}}
scenarios:
  empirical_likelihood: {method: empirical_likelihood}
  efficient_kernel: {}
