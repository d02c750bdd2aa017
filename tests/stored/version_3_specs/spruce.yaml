# Growth of spruce trees over two seasons: scheduled visits, with a winter between
version: 3
data:
  path: ../sample_data/spruce.csv
  cluster: id
  time: time
formula: logsize ~ ozone + s(time)
