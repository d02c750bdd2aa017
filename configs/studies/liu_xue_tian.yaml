# Liu, Xue and Tian, section 4
version: 1
design: liu_xue_tian
method: empirical_likelihood
bandwidth: 0.25
measurement_error: {variance: {w1: 0.04, w2: 0.04}}
scenarios:
  uncorrected: {measurement_error: null}
  known: {}
  replicates: {measurement_error: {replicates: {w1: [w1, w1b], w2: [w2, w2b]}}}
  calibrated: {method: {calibration: bootstrap}, inference: {replicates: 199}}
  kernel: {method: efficient_kernel, bandwidth: cv}
