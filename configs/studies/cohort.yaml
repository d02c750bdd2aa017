# The benchmark's cohort, at 500 clusters
design: cohort
