# Wang, Carroll and Lin (2005), table 2. The data are not bundled: see docs/published.md
version: 1
data: {path: cd4_counts.csv, cluster: id, time: time}
formula: sqrt(cd4) ~ age + packs + drugs + partners + cesd + s(time)
method: {name: efficient_kernel, curve: plain}
bandwidth: 1.86
scenarios:
  independence:
    correlation: independence
  scenario_1:
    correlation: {name: serial, nugget: 11.32, intercept: 3.26, variance: 22.15, decay: 0.23}
  scenario_2:
    correlation: {name: serial, nugget: 14.1, intercept: 6.9, variance: 16.1, decay: 0.22}
