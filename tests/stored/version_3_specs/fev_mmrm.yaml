# The MMRM of a lung-function trial
version: 3
data: {path: ../sample_data/fev.csv, cluster: USUBJID, time: AVISIT}
formula: FEV1 ~ RACE + SEX + ARMCD * AVISIT
correlation: unstructured
inference: {covariance: kenward_roger}
compare: {by: ARMCD, average_over: equal}
