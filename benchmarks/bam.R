# The peer for curves by arm: Rscript bam.R FILE. It ignores the correlation.
suppressMessages({library(mgcv); library(data.table)})
cohort <- fread(commandArgs(trailingOnly = TRUE)[1])
cohort$arm <- factor(cohort$x4)
fit <- bam(y ~ x1 + x2 + x3 + arm + s(t, by = arm) + s(x5), data = cohort, discrete = TRUE, nthreads = 2)
print(coef(fit)[2:4])
