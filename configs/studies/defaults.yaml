# Every default, in the design of Wang, Carroll and Lin (2005)
design: wang_carroll_lin_2005
