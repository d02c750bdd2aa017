# Writes qic.csv: Rscript qic.R, from this folder.
library(geepack)
ohio <- read.csv("../../sample_data/ohio.csv")
rows <- lapply(c("independence", "exchangeable", "ar1", "unstructured"), function(name) {
  fit <- geeglm(resp ~ age + smoke, id = id, data = ohio, family = binomial, corstr = name,
                control = geese.control(epsilon = 1e-10))
  found <- QIC(fit)
  data.frame(correlation = name, qic = found[["QIC"]], qicu = found[["QICu"]], cic = found[["CIC"]])
})
write.csv(do.call(rbind, rows), "qic.csv", row.names = FALSE)
