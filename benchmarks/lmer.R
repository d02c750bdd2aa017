# The peer for random slopes beside a curve: Rscript lmer.R FILE.
suppressMessages({library(lme4); library(splines); library(data.table)})
cohort <- fread(commandArgs(trailingOnly = TRUE)[1])
fit <- lmer(ys ~ x1 + x2 + x3 + x4 + x5 + bs(t, df = 12) + (t | id), data = cohort)
print(coef(summary(fit))[2:6, ])
