# The MMRM and the mixed model of docs/from-other-tools.md. Run it from the repository's root.
trial <- read.csv("sample_data/depression.csv")
trial <- transform(trial, visit = factor(month), id = factor(id))
fit <- mmrm::mmrm(bdi ~ bdi_pre + treatment * visit + us(visit | id), data = trial,
                  method = "Kenward-Roger", vcov = "Kenward-Roger-Linear")
arms <- summary(pairs(emmeans::emmeans(fit, ~ treatment | visit), reverse = TRUE))

mixed <- lmerTest::lmer(bdi ~ bdi_pre + treatment + month + (month | id), data = trial)

rows <- function(tool, term, estimate, std_error = NA, df = NA) {
  data.frame(tool, term, estimate, std_error, df)
}
fixed <- coef(summary(mixed))
spread <- as.data.frame(lme4::VarCorr(mixed))
write.csv(rbind(
  rows("mmrm", paste0("month", arms$visit), arms$estimate, arms$SE, arms$df),
  rows("mmrm", "log_likelihood", as.numeric(logLik(fit))),
  rows("lmer", rownames(fixed), fixed[, 1], fixed[, 2], fixed[, 3]),
  rows("lmer", c("sd_intercept", "sd_slope", "cor", "sd_residual"), spread$sdcor),
  rows("lmer", "log_likelihood", as.numeric(logLik(mixed)))
), "tests/reference/likelihood_tools.csv", row.names = FALSE)
