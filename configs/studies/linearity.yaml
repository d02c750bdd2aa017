# The size of the test of linearity, where the curve is a line
design: {name: wang_carroll_lin_2005, theta: line}
scenarios:
  efficient: {}
  spline: {method: spline}
