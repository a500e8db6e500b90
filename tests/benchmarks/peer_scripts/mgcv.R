# apci with random periods and cohorts, by bam. Arguments: the cells, the file for the answer, "plain" or "discrete".
suppressMessages(library(mgcv))
arguments <- commandArgs(trailingOnly = TRUE)
cells <- read.csv(arguments[1])
cells <- transform(cells, t = year - mean(year), cohort = factor(year - age), age = factor(age), year = factor(year))

times <- c()
while (length(times) < 3 && sum(times) < 15) {
  # Poisson's own family warns at every fractional count of deaths.
  times <- c(times, system.time(fit <- bam(
    deaths ~ 0 + age + age:t + s(year, bs = "re") + s(cohort, bs = "re") + offset(log(exposure)),
    family = quasipoisson, scale = 1, data = cells, method = "fREML", discrete = arguments[3] == "discrete"
  ))[["elapsed"]])
}
variances <- sapply(1:2, function(i) fit$smooth[[i]]$S.scale / fit$sp[[i]])
write.csv(
  data.frame(seconds = min(times), period = variances[1], cohort = variances[2], age_65 = coef(fit)[["age65"]]),
  arguments[2],
  row.names = FALSE
)
