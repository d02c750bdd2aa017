# Mixed models by lmerTest, and repeated measures by mmrm. Run it in this folder.
# It writes likelihood.json, and the data to likelihood/. Each F tests every term but the intercept.
suppressMessages({library(lmerTest); library(mmrm)})
invisible(Sys.setlocale("LC_COLLATE", "C"))
fits <- list()

# The peers fit the file as it is read back, so both sides see the same digits and levels.
exported <- function(name, package, columns, change = identity) {
  frame <- change(as.data.frame(get(data(list = name, package = package))))
  path <- file.path("likelihood", paste0(name, ".csv"))
  write.csv(na.omit(frame[columns]), path, row.names = FALSE, quote = FALSE)
  structure(read.csv(path, stringsAsFactors = TRUE), name = name)
}

by_term <- function(table, column) as.list(setNames(table[, column], rownames(table)))
but_intercept <- function(table) diag(nrow(table))[-1, , drop = FALSE]

mixed <- function(frame, formula, fit = "reml", weights = NULL) {
  frame$w <- if (is.null(weights)) 1 else frame[[weights]]
  control <- lmerControl(optimizer = "bobyqa")
  model <- lmer(as.formula(formula), frame, REML = fit == "reml", weights = w, control = control)
  table <- coef(summary(model))
  kind <- list(std_error = by_term(table, "Std. Error"), df = by_term(table, "df"))
  if (nrow(table) > 2) {
    test <- contestMD(model, but_intercept(table))
    kind$test <- list(f = test$`F value`, df = test$DenDF)
  }
  keys <- list(formula = formula, correlation = list(name = "independence", fit = fit))
  keys$weights <- weights
  fits[[paste(attr(frame, "name"), formula, fit)]] <<- list(
    data = attr(frame, "name"), keys = keys, log_likelihood = c(logLik(model)),
    estimate = by_term(table, "Estimate"), kinds = list(satterthwaite = kind)
  )
}

STRUCTURES <- c(us = "unstructured", ar1 = "ar1", cs = "exchangeable", toep = "toeplitz")
repeated <- function(frame, formula, cluster, time, structure, fit = "reml", weights = NULL) {
  frame$visit <- factor(frame[[time]])
  frame$subject <- factor(frame[[cluster]])
  whole <- as.formula(sprintf("%s + %s(visit | subject)", formula, structure))
  w <- if (is.null(weights)) rep(1, nrow(frame)) else frame[[weights]]
  controls <- list(satterthwaite = mmrm_control(method = "Satterthwaite"))
  if (fit == "reml") {
    controls$kenward_roger <- mmrm_control(method = "Kenward-Roger", vcov = "Kenward-Roger-Linear")
  }
  kinds <- list()
  for (kind in names(controls)) {
    model <- mmrm(whole, frame, weights = w, reml = fit == "reml", control = controls[[kind]])
    table <- coef(summary(model))
    test <- df_md(model, but_intercept(table))
    kinds[[kind]] <- list(
      std_error = by_term(table, "Std. Error"), df = by_term(table, "df"),
      test = list(f = test$f_stat, df = test$denom_df)
    )
  }
  correlation <- list(name = STRUCTURES[[sub("h$", "", structure)]], fit = fit)
  if (grepl("h$|us", structure)) correlation$variances <- "by_wave"
  keys <- list(formula = formula, cluster = cluster, time = time, correlation = correlation)
  keys$weights <- weights
  fits[[paste(c(attr(frame, "name"), structure, fit, weights), collapse = " ")]] <<- list(
    data = attr(frame, "name"), keys = keys, log_likelihood = c(logLik(model)),
    estimate = by_term(table, "Estimate"), kinds = kinds
  )
}

sleep <- exported("sleepstudy", "lme4", c("Reaction", "Days", "Subject"))
mixed(sleep, "Reaction ~ Days + (Days | Subject)")
mixed(sleep, "Reaction ~ Days + (Days || Subject)", "ml")
mixed(exported("Dyestuff", "lme4", c("Yield", "Batch")), "Yield ~ 1 + (1 | Batch)")
mixed(exported("Pastes", "lme4", c("strength", "batch", "cask")), "strength ~ 1 + (1 | batch/cask)")
mixed(exported("cake", "lme4", c("angle", "recipe", "temp", "replicate")),
      "angle ~ recipe + temp + (1 | replicate/recipe)")
mixed(exported("Rail", "nlme", c("travel", "Rail")), "travel ~ 1 + (1 | Rail)", "ml")
mixed(exported("ergoStool", "nlme", c("effort", "Type", "Subject")), "effort ~ Type + (1 | Subject)")
mixed(exported("Oats", "nlme", c("yield", "nitro", "Variety", "Block")),
      "yield ~ nitro + Variety + (1 | Block/Variety)")
machines <- exported("Machines", "nlme", c("score", "Machine", "Worker"))
mixed(machines, "score ~ Machine + (1 | Worker/Machine)")
mixed(machines, "score ~ Machine + (Machine | Worker)")
mixed(exported("Oxide", "nlme", c("Thickness", "Source", "Lot", "Wafer")),
      "Thickness ~ Source + (1 | Lot/Wafer)")
mixed(exported("Pixel", "nlme", c("pixel", "day", "day2", "Dog", "Side"),
               function(d) transform(d, day2 = day^2)),
      "pixel ~ day + day2 + (day | Dog) + (1 | Dog:Side)")
mixed(exported("IGF", "nlme", c("conc", "age", "Lot")), "conc ~ age + (age || Lot)")
mixed(exported("Gasoline", "nlme", c("yield", "endpoint", "vapor", "Sample")),
      "yield ~ endpoint + vapor + (1 | Sample)", "ml")
mixed(exported("RatPupWeight", "nlme", c("weight", "sex", "Lsize", "Treatment", "Litter")),
      "weight ~ sex + Lsize + Treatment + (1 | Litter)")
mixed(exported("Dialyzer", "nlme", c("rate", "pressure", "square", "QB", "Subject", "precision"),
               function(d) transform(d, square = round(pressure^2, 6), precision = round(1 / pressure, 4))),
      "rate ~ pressure + square + QB + (1 | Subject)", weights = "precision")
boys <- exported("Oxboys", "nlme", c("height", "age", "age2", "Subject"),
                 function(d) transform(d, age2 = round(age^2, 6)))
mixed(boys, "height ~ age + age2 + (age + age2 | Subject)")
mixed(exported("BodyWeight", "nlme", c("weight", "Time", "Diet", "Rat"),
               function(d) transform(d, Diet = LETTERS[Diet])),
      "weight ~ Time * Diet + (Time | Rat)")
teeth <- exported("Orthodont", "nlme", c("distance", "age", "Sex", "Subject"))
mixed(teeth, "distance ~ age * Sex + (age | Subject)")

fev <- exported("fev_data", "mmrm", c("FEV1", "ARMCD", "AVISIT", "SEX", "USUBJID", "WEIGHT"),
                function(d) transform(d, FEV1 = round(FEV1, 4), WEIGHT = round(WEIGHT, 4)))
milk <- exported("Milk", "nlme", c("protein", "Time", "Diet", "Cow"), function(d) subset(d, Time > 13))
for (structure in c("us", "ar1", "ar1h", "cs", "csh", "toep", "toeph")) {
  repeated(teeth, "distance ~ age * Sex", "Subject", "age", structure)
  repeated(milk, "protein ~ Time + Diet", "Cow", "Time", structure)
}
repeated(fev, "FEV1 ~ SEX + ARMCD * AVISIT", "USUBJID", "AVISIT", "us")
repeated(fev, "FEV1 ~ SEX + ARMCD * AVISIT", "USUBJID", "AVISIT", "toeph", "ml")
repeated(fev, "FEV1 ~ SEX + ARMCD * AVISIT", "USUBJID", "AVISIT", "ar1h", weights = "WEIGHT")

lines <- vapply(fits, jsonlite::toJSON, "", auto_unbox = TRUE, digits = I(9))
writeLines(c("{", paste0('"', names(fits), '": ', lines, collapse = ",\n"), "}"), "likelihood.json")
for (package in c("lme4", "lmerTest", "mmrm", "nlme")) cat(package, format(packageVersion(package)), "\n")
