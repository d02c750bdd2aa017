# The peer for the MMRM, with the contrast at each visit: Rscript mmrm.R FILE.
suppressMessages({library(mmrm); library(emmeans); library(data.table)})
trial <- fread(commandArgs(trailingOnly = TRUE)[1], stringsAsFactors = TRUE)
trial$id <- factor(trial$id)
fit <- mmrm(y ~ base + arm * visit + us(visit | id), data = trial,
            method = "Kenward-Roger", vcov = "Kenward-Roger-Linear")
print(pairs(emmeans(fit, ~ arm | visit)))
