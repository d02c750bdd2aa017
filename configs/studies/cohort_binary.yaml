# The benchmark's cohort, at 120 clusters, with its binary response
design: {name: cohort, clusters: 120, response: event}
