# Writes other_tools.csv: Rscript other_tools.R, from this folder
sample_data <- function(name) read.csv(file.path("../../sample_data", paste0(name, ".csv")))
rows <- function(tool, table) {
  data.frame(tool = tool, term = rownames(table), estimate = table[, 1], std_error = table[, 2])
}

ohio <- sample_data("ohio")
gee <- geepack::geeglm(resp ~ age + smoke, family = binomial, data = ohio,
                       id = id, corstr = "exchangeable")

cd4 <- sample_data("cd4_percent")
additive <- mgcv::gam(cd4_percent ~ smoke + pre_cd4 + s(years), data = cd4, method = "REML")

trial <- na.omit(sample_data("depression"))
trial$wave <- as.integer(factor(trial$month))
repeated <- function(method) {
  nlme::gls(bdi ~ bdi_pre + treatment * factor(month), data = trial,
            correlation = nlme::corSymm(form = ~ wave | id),
            weights = nlme::varIdent(form = ~ 1 | wave), method = method)
}

mixed <- function(nodes) {
  fit <- lme4::glmer(resp ~ age + smoke + (1 | id), family = binomial, data = ohio, nAGQ = nodes)
  rbind(coef(summary(fit))[, 1:2], sd = c(lme4::getME(fit, "theta"), NA))
}

library(survival)
matched <- clogit(case ~ induced + spontaneous + strata(stratum), data = sample_data("infert"))

write.csv(rbind(
  rows("geeglm", rbind(coef(summary(gee))[, 1:2], rho = unlist(summary(gee)$corr))),
  rows("gam", summary(additive)$p.table),
  rows("gls_ml", coef(summary(repeated("ML")))),
  rows("gls_reml", coef(summary(repeated("REML")))),
  rows("glmer_25", mixed(25)),
  rows("glmer_laplace", mixed(1)),
  rows("clogit", coef(summary(matched))[, c("coef", "se(coef)")])
), "other_tools.csv", row.names = FALSE)
