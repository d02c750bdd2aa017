# Lin and Carroll (2006), section 5.1.1
version: 3
intervals_only: true
design: {name: lin_carroll_2006, clusters: 30}
scenarios:
  efficient_kernel: {correlation: {name: nested, within: ar1}}
