# A t with a long tail, and a covariate that follows the curve
design: {name: real_times, times: skewed, clusters: 100}
