# Controls with a low response tend to leave, which biases the plain fit
version: 2
design: {name: dropout}
scenarios:
  plain: {}
  weighted:
    dropout: {formula: ~ y * arm}
  by_wave:
    correlation: {name: unstructured, variances: by_wave}
  independence:
    correlation: independence
