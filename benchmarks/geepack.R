# The peer run: Rscript geepack.R FILE RESPONSE FAMILY
suppressMessages({library(geepack); library(data.table); library(splines)})
arguments <- commandArgs(trailingOnly = TRUE)
cohort <- fread(arguments[1])
formula <- as.formula(paste(arguments[2], "~ x1 + x2 + x3 + x4 + x5 + bs(t, df = 12)"))
fit <- geeglm(formula, id = id, data = cohort, family = arguments[3], corstr = "exchangeable")
print(coef(summary(fit))[2:6, 1:2])
