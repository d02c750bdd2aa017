# A depression trial as it was exported, with a column for each visit. The tutorial builds this spec.
version: 3
title: Beat the Blues against usual care for depression
data:
  path: ../sample_data/depression_wide.csv
  cluster: id
  time: month
  wide: {bdi: "bdi_{month}m"}
formula: bdi ~ bdi_pre + treatment * C(month)
correlation: unstructured
compare: {by: treatment, reference: TAU}
labels:
  bdi: {name: depression score, unit: points}
  bdi_pre: {name: baseline score, unit: points}
  treatment: {levels: {TAU: usual care, BtheB: Beat the Blues}}
