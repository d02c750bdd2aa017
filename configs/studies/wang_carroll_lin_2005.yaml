# Wang, Carroll and Lin (2005), table 1, at the paper's bandwidth
version: 1
design: wang_carroll_lin_2005
bandwidth: 0.45
scenarios:
  independence: {correlation: independence}
  zeger_diggle: {method: profile_kernel, bandwidth: 0.2024}  # 0.45 × 400^(-2/15)
  efficient: {method: {name: efficient_kernel, curve: plain}}
  # The curves at that undersmoothed bandwidth.
  independence_narrow: {correlation: independence, bandwidth: 0.2024}
  efficient_narrow: {method: {name: efficient_kernel, curve: plain}, bandwidth: 0.2024}
