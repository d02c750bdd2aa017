# The intervals of a change, an area, an average slope and a peak's time, and the chance that max_t
# rejects any of five true nulls. Set design.clusters=300 for a large trial.
version: 3
design: {name: trial, clusters: 40, effect: 0}
intervals_only: true
scenarios:
  spline:
    method: penalized_spline
    estimands: &intervals
      change: {contrast: {t: [8, 3]}}
      area: {quantity: area, between: [1, 6]}
      average slope: {quantity: slope, between: [4, 7]}
      time of the peak: {quantity: peak_time, between: [0.5, 7]}
  spline_max_t:
    method: penalized_spline
    inference: {adjust: max_t}
    estimands: &nulls
      arms at 1: {contrast: {arm: [treated, control]}, at: {t: 1}}
      arms at 3: {contrast: {arm: [treated, control]}, at: {t: 3}}
      arms at 5: {contrast: {arm: [treated, control]}, at: {t: 5}}
      arms at 7: {contrast: {arm: [treated, control]}, at: {t: 7}}
      arms at 9: {contrast: {arm: [treated, control]}, at: {t: 9}}
  kernel:
    method: efficient_kernel
    estimands: *intervals
  kernel_max_t:
    method: efficient_kernel
    inference: {adjust: max_t}
    estimands: *nulls
