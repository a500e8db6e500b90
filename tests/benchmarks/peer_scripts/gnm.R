# One of m1 to m15 by gnm. Arguments: the cells, the file for the answer, the model, the most iterations.
suppressMessages(library(gnm))
arguments <- commandArgs(trailingOnly = TRUE)
cells <- read.csv(arguments[1])
cells <- transform(
  cells,
  x = age - mean(age), t = year - mean(year), age = factor(age), year = factor(year), group = factor(group),
  age_group = interaction(age, group), year_group = interaction(year, group)
)

predictors <- c(
  m1 = "year_group + year_group:x",
  m2 = "instances(Mult(age, year_group), 2)",
  m3 = "year + year:x",
  m4 = "year + year_group:x",
  m5 = "year + group:t + year_group:x",
  m6 = "year_group + year_group:x",
  m7 = "year_group + year:x",
  m8 = "year_group + year:x + group:t:x",
  m9 = "group + group:x + year + group:t + year:x + group:t:x",
  m10 = "year + group:t + year:x + group:t:x",
  m11 = "Mult(age_group, year_group) + Mult(age, year_group)",
  m12 = "instances(Mult(age_group, year_group), 2)",
  m13 = "Mult(age_group, year_group)",
  m14 = "instances(Mult(age, year_group), 2)",
  m15 = "Mult(age, year) + Mult(age_group, year_group)"
)
name <- arguments[3]
cells$level <- if (name %in% c("m6", "m9", "m14")) cells$age else cells$age_group
formula <- as.formula(paste("deaths ~ -1 + offset(log(exposure)) +", predictors[[name]]))

# Quick fits are repeated, so that the first call's loading is not counted against them.
times <- c()
while (length(times) < 3 && sum(times) < 5) {
  set.seed(1)
  times <- c(times, system.time(fit <- suppressWarnings(gnm(
    formula,
    eliminate = level, family = poisson, data = cells, iterMax = as.integer(arguments[4]), verbose = FALSE
  )))[["elapsed"]])
}
if (is.null(fit)) stop("gnm found no fit for ", name)
write.csv(
  data.frame(
    seconds = min(times), loglik = sum(dpois(cells$deaths, fitted(fit), log = TRUE)), dof = fit$rank,
    converged = as.integer(isTRUE(fit$converged))
  ),
  arguments[2],
  row.names = FALSE
)
