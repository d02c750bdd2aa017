# The benchmark's cohort, at 120 clusters
design: {name: cohort, clusters: 120}
