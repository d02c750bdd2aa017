# A known curve on the times of a real study. Choose another with --set design.times=spruce
design: {name: real_times, times: rat_weight, rho: 0.99}
