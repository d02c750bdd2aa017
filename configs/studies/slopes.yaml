# How a slope's interval covers at the steepest point of a sharp fall, on the CD4 visit times
design: {name: real_times, times: cd4_percent, theta: fall}
replicates: 100
output: {at: [1.84]}
scenarios:
  kernel: {}
  spline: {method: penalized_spline}
  kernel_as_curve: {inference: {slope_intervals: as_curve}}
  spline_as_curve: {method: penalized_spline, inference: {slope_intervals: as_curve}}
