# Writes gls.csv: Rscript gls.R, from this folder
library(nlme)
trial <- na.omit(read.csv("../../sample_data/depression.csv"))
trial$wave <- as.integer(factor(trial$month))
structures <- list(
  unstructured = corSymm(form = ~ wave | id),
  ar1 = corAR1(form = ~ wave | id),
  exchangeable = corCompSymm(form = ~ 1 | id),
  toeplitz = corARMA(form = ~ wave | id, p = 3)
)
fits <- lapply(names(structures), function(name) {
  fit <- gls(bdi ~ bdi_pre + treatment + month, trial, correlation = structures[[name]],
             weights = varIdent(form = ~ 1 | wave), method = "ML")
  data.frame(structure = name, estimate = coef(fit), std_error = sqrt(diag(vcov(fit))),
             sd = sqrt(diag(getVarCov(fit, individual = "2"))))
})
write.csv(do.call(rbind, fits), "gls.csv", row.names = FALSE)
