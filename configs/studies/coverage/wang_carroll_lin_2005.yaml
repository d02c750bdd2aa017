# Wang, Carroll and Lin (2005), section 6
version: 3
intervals_only: true
design: {name: wang_carroll_lin_2005, clusters: 30}
scenarios:
  efficient_kernel: {}
