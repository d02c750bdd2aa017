# Controls without the event tend to leave
version: 2
design: {name: dropout, response: event, staying: 1.4, pull: 2}
scenarios:
  plain: {}
  weighted:
    dropout: {formula: ~ event * arm}
  weighted_unsmoothed:
    method: {name: penalized_spline, df: 12}
    dropout: {formula: ~ event * arm}
  independence:
    correlation: independence
