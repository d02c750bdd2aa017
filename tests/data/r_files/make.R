# Writes the files beside this one: Rscript make.R
visits <- data.frame(
  id = c(1L, 1L, NA),
  arm = factor(c("low", "high", NA), c("low", "high")),
  note = c("a \"b\", c", NA, "\u00e9"),
  seen = c(TRUE, NA, FALSE),
  day = as.Date(c("2020-01-01", NA, "2020-01-08")),
  at = as.POSIXct("2020-01-01 12:00", tz = "UTC") + c(0, 60, NA),
  gap = as.difftime(c(1, 2, NA), units = "weeks")
)
visits$z <- scale(1:3)
other <- data.frame(a = 1:2)
saveRDS(visits, "visits.rds")
save(other, visits, file = "two.rda", compress = "xz")
saveRDS(1:3, "vector.rds")

# A trial with labelled visits. Its response is exact in binary, so every format holds it alike.
set.seed(1)
trial <- expand.grid(visit = paste("Week", c(0, 2, 10)), id = 1:24)
trial$arm <- factor(ifelse(trial$id %% 2 == 0, "drug", "placebo"))
trial$y <- round(8 * (10 + as.integer(trial$visit) * as.integer(trial$arm) + rnorm(72))) / 8
trial$y[c(6, 33)] <- NA
write.csv(trial, "trial.csv", row.names = FALSE)
saveRDS(trial, "trial.rds")
saveRDS(nlme::groupedData(y ~ visit | id, trial, order.groups = FALSE), "grouped.rds")

# The same beside all else that a session leaves behind.
invisible(capture.output({
  compiled <- compiler::cmpfun(function(x, ...) { for (i in x) if (i > 1) print(sum(i, ...)); x })
  others <- list(
    fit = glm(y ~ arm, data = trial), counts = table(trial$arm), compiled = compiled, base = mean,
    bytes = as.raw(0:255), roots = 1i, huge = 1:2e9, s4 = getClass("numeric"), sum = sum,
    deep = reformulate(paste0("x", 1:600)), promises = (function(a, b) environment())(1 + 1),
    package = as.environment("package:stats"), pointer = new("externalptr")
  )
}))
workspace <- list2env(c(others, setNames(as.list(1:1200), paste0("n", 1:1200)), list(zz = trial)))
suppressWarnings({
  save(list = ls(workspace), envir = workspace, file = "workspace.RData", compress = "xz")
  save(list = ls(workspace), envir = workspace, file = "ascii.RData", compress = "xz", ascii = TRUE)
})

labelled <- data.frame(
  dose = haven::labelled(c(2, 1, 3, 1), c(low = 1, mid = 2, high = 3), label = "Daily dose"),
  score = haven::labelled_spss(c(4, 99, -8, 5), c(Refused = 99), na_values = 99, na_range = c(-9, -1))
)
haven::write_sav(labelled, "labelled.sav")
labelled$smoker <- addNA(factor(c("no", NA, "yes", "no")))
labelled$code <- as.character(c(1.5, 2, NA, 10))
labelled$sorted <- sort(c(3, 1, 2, 4))
labelled$local <- as.POSIXct("2020-03-28 23:30", tz = "Europe/Berlin") + 3600 * c(0, 1, 23, 24)
labelled$unzoned <- .POSIXct(as.numeric(labelled$local))
labelled$nested <- list(1, "a", mean, NULL)
saveRDS(labelled, "labelled.rds")
