# Do Sitka spruce grow less in air enriched with ozone? A curve for each arm, and their difference.
version: 3
title: Growth of Sitka spruce in air enriched with ozone
data:
  path: ../sample_data/spruce.csv
  cluster: id
  time: time
formula: logsize ~ s(time, by=ozone)
compare: {reference: normal}
labels:
  logsize: log size
  time: day
  ozone: {levels: {enriched: enriched air, normal: normal air}}
