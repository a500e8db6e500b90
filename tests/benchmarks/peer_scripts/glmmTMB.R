# The improvement model with a dispersion for each age, by REML. Arguments: the cells, the file for the answer.
suppressMessages(library(glmmTMB))
arguments <- commandArgs(trailingOnly = TRUE)
cells <- read.csv(arguments[1])
cells <- cells[order(cells$age, cells$year), ]
rate <- cells$deaths / cells$exposure
before <- c(NA, head(rate, -1))
cells$y <- 2 * (before - rate) / (before + rate)
cells <- subset(cells, year > min(year))
cells <- transform(cells, cohort = factor(year - age), age = factor(age), year = factor(year))

# From its own start glmmTMB stops far below the optimum, so it starts from the moments of the data.
centred <- cells$y - ave(cells$y, cells$age)
start <- list(
  beta = as.vector(tapply(cells$y, cells$age, mean)),
  theta = log(c(sd(tapply(centred, cells$year, median)), mad(tapply(centred, cells$cohort, median))))
)
log_variances <- as.vector(log(tapply(centred - ave(centred, cells$year), cells$age, var)))
# Later releases have another name for the dispersion's coefficients, and put them on the scale of log sd.
if (packageVersion("glmmTMB") < "1.1.10") start$betad <- log_variances else start$betadisp <- log_variances / 2

times <- c()
while (length(times) < 3 && sum(times) < 15) {
  times <- c(times, system.time(fit <- glmmTMB(
    y ~ 0 + age + (1 | year) + (1 | cohort),
    dispformula = ~ 0 + age, data = cells, REML = TRUE, start = start
  ))[["elapsed"]])
}
variances <- VarCorr(fit)$cond
write.csv(
  data.frame(
    seconds = min(times), period = variances$year[1], cohort = variances$cohort[1],
    age_65 = fixef(fit)$cond[["age65"]]
  ),
  arguments[2],
  row.names = FALSE
)
