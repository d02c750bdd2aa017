# Writes ns.csv: natural spline bases fitted on the first 12 values, at all 15.
library(splines)
x <- c(0.3, 1.1, 1.2, 2, 2.9, 3.5, 4.4, 5, 6.8, 7.1, 8.6, 10, -2, 5.5, 13)
calls <- c("ns(x)", "ns(x, 2)", "ns(x, df=3)", "ns(x, df=6)", "ns(x, knots=c(2, 5))",
           "ns(x, df=4, intercept=TRUE)", "ns(x, df=3, Boundary.knots=c(1, 8))", "bs(x, df=5)")
rows <- lapply(calls, function(call) {
  basis <- suppressWarnings(predict(eval(str2lang(call), list(x = x[1:12])), x))
  data.frame(call, x, column = c(col(basis)), value = c(basis))
})
write.csv(do.call(rbind, rows), "ns.csv", row.names = FALSE)
