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
