# How the curves' intervals and bands cover, with the bandwidth cross-validated and the correlation estimated
version: 1
design: wang_carroll_lin_2005
scenarios:
  independence: {correlation: independence}
  plain: {method: {curve: plain}}
  corrected: {}
  quadratic: {method: {curve: quadratic}}
  spline: {method: spline}
