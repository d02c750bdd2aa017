# Writes weights.csv: Rscript weights.R, from this folder. tests/fitting/test_weights.py makes the
# same data.
library(geepack)
i <- 1:60
frame <- data.frame(id = (i - 1) %/% 4, x = (i * 7) %% 11, w = 1 + (i * 5) %% 7)
frame$y <- floor(frame$x / 2 + (frame$id * 3) %% 5 + (i^2 %% 13) / 4)
rows <- list()
for (family in c("gaussian", "poisson")) for (name in c("independence", "exchangeable")) {
  fit <- geeglm(y ~ x, id = id, data = frame, weights = w, family = family, corstr = name,
                control = geese.control(epsilon = 1e-12, maxit = 200))
  rows[[length(rows) + 1]] <- data.frame(
    family = family, correlation = name, term = names(coef(fit)), estimate = coef(fit),
    std_error = sqrt(diag(vcov(fit))), scale = fit$geese$gamma[[1]],
    rho = c(fit$geese$alpha, 0)[[1]])
}
write.csv(do.call(rbind, rows), "weights.csv", row.names = FALSE)
