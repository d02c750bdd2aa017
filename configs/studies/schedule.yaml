# Fifteen clusters seen on one schedule, with a correlation of 0.95
design: {name: real_times, times: schedule, clusters: 15, rho: 0.95}
