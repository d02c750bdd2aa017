# Lin and Carroll (2001), section 7
version: 3
intervals_only: true
design: {name: lin_carroll_2001, clusters: 30}
scenarios:
  profile_kernel: {method: profile_kernel}
