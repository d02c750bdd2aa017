# Writes dpill.csv: Rscript dpill.R, from this folder.
cd4 <- read.csv("../../sample_data/cd4_percent.csv")
families <- read.csv("../../sample_data/simulated_families.csv")
milk <- read.csv("../../sample_data/milk.csv")
write.csv(data.frame(
  data = c("cd4_percent", "simulated_families", "milk"), t = c("years", "z", "Time"), y = c("cd4_percent", "y", "protein"),
  bandwidth = c(KernSmooth::dpill(cd4$years, cd4$cd4_percent), KernSmooth::dpill(families$z, families$y),
                KernSmooth::dpill(milk$Time, milk$protein))
), "dpill.csv", row.names = FALSE, quote = FALSE)
