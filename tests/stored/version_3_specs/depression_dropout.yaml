# A depression trial that lost half its patients: does the treatment contrast survive the remedies?
version: 3
title: Beat the Blues against usual care for depression
data:
  path: ../sample_data/depression.csv
  cluster: id
  time: month
formula: bdi ~ bdi_pre + treatment * C(month)
compare: {by: treatment, reference: TAU}
labels:
  bdi: {name: depression score, unit: points}
  bdi_pre: {name: baseline score, unit: points}
  treatment: {levels: {TAU: usual care, BtheB: Beat the Blues}}
scenarios:
  plain: {}
  by_wave:
    correlation: {name: unstructured, variances: by_wave}
  weighted:
    dropout: {formula: ~ bdi + treatment}
  imputed:
    data: {path: ../sample_data/depression_imputed.csv, imputation: .imp}
