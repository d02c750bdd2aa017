# Controls without the event tend to leave
design: {name: dropout, response: event, staying: 1.4, pull: 2}
scenarios:
  plain: {}
  weighted:
    dropout: {formula: ~ event * arm}
