# Lin and Carroll (2001), table 1
version: 1
design: lin_carroll_2001
method: profile_kernel
scenarios:
  independence: {correlation: independence}
  estimated: {method: {curve_correlation: same}}
