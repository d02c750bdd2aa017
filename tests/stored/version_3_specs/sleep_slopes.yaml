# Reaction times, with an intercept and a slope for each subject
version: 3
data: {path: ../sample_data/sleep.csv, time: Days}
formula: Reaction ~ Days + (Days | Subject)
