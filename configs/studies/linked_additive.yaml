# One response from four lags
design: linked_additive
