# Writes mgcv.csv: Rscript mgcv.R, from this folder.
library(mgcv)
spruce <- read.csv("../../sample_data/spruce.csv", stringsAsFactors = TRUE)
cd4 <- read.csv("../../sample_data/cd4_percent.csv")

# mgcv wants three more knots past each end. Where they lie does not change the fit.
all_knots <- function(t) {
  distinct <- sort(unique(t))
  inside <- if (length(distinct) <= 22) distinct else unname(quantile(distinct, 0:21 / 21))
  step <- diff(range(t)) / 20
  c(min(t) - 3:1 * step, inside, max(t) + 1:3 * step)
}

fit <- function(model, formula, data, variables, ...) {
  fitted <- gam(formula, data = data, knots = lapply(data[variables], all_knots), method = "REML",
                control = gam.control(newton = list(conv.tol = 1e-10)), ...)
  rows <- round(seq(1, nrow(data), length.out = 30))
  predicted <- predict(fitted, data[rows, ], se.fit = TRUE)
  data.frame(model = model, row = rows - 1, estimate = signif(predicted$fit, 10),
             std_error = signif(predicted$se.fit, 6), df = signif(sum(fitted$edf), 8))
}

m <- c(3, 2)
k_time <- length(all_knots(spruce$time)) - 4
k_years <- length(all_knots(cd4$years)) - 4
k_age <- length(all_knots(cd4$age)) - 4
k_pre <- length(all_knots(cd4$pre_cd4)) - 4
write.csv(rbind(
  fit("one_curve", cd4_percent ~ smoke + s(years, bs = "bs", m = m, k = k_years), cd4, "years"),
  fit("by_factor", logsize ~ ozone + s(time, by = ozone, bs = "bs", m = m, k = k_time, id = 1),
      spruce, "time"),
  fit("additive", cd4_percent ~ smoke + s(years, bs = "bs", m = m, k = k_years) +
        s(age, bs = "bs", m = m, k = k_age), cd4, c("years", "age")),
  # From its own start mgcv stops at the higher of two minima, with 24.5 degrees of freedom.
  fit("two_minima", cd4_percent ~ smoke + s(years, bs = "bs", m = m, k = k_years) +
        s(pre_cd4, bs = "bs", m = m, k = k_pre), cd4, c("years", "pre_cd4"),
      in.out = list(sp = c(1e4, 1e10), scale = 100)),
  fit("varying_coefficient", cd4_percent ~ s(years, bs = "bs", m = m, k = k_years) +
        s(years, by = pre_cd4, bs = "bs", m = m, k = k_years), cd4, "years")
), "mgcv.csv", row.names = FALSE)
