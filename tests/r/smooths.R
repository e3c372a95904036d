# mgcv's answers for tests/smooths. Run from the project's root: Rscript tests/r/smooths.R
suppressMessages({library(mgcv); library(survival)})
set.seed(14)
answers <- list()
keep <- function(name, values)
  answers[[length(answers) + 1]] <<- data.frame(name, value = sprintf("%.8g", values))

# Synthetic cells, each with its own time, so that they serve as persons in a Cox model too.
n <- 900
d <- data.frame(age = round(runif(n, 40, 90), 1), per = round(runif(n, 1990, 2020), 1),
                sex = sample(c("F", "M"), n, TRUE), z = round(rnorm(n), 2),
                clinic = sample(40, n, TRUE), person_time = round(runif(n, 1, 30), 4) + 1:n / 1e7)
shape <- with(d, sin(age / 8) * ifelse(sex == "F", 0.8, 0.4) + ((per - 2005) / 15)^2 * age / 90 +
                0.2 * z * cos(age / 10) + rnorm(40, 0, 0.4)[clinic])
d$events <- rpois(n, d$person_time * exp(-3 + shape))
d$few <- rpois(n, d$person_time * exp(-6.3 + shape))
d$straight <- rpois(n, d$person_time * exp(-3 + 0.03 * (d$age - 65)))
death <- round(rexp(n, exp(-3.5 + shape)), 4) + 1:n / 1e7
d$time <- pmin(death, d$person_time)
d$dead <- (death < d$person_time) * 1
write.csv(d, "tests/r/answers/smooths_rows.csv", row.names = FALSE, quote = FALSE)
d <- transform(d, sex = factor(sex), clinic = factor(clinic))
new <- transform(d[1:12, ], person_time = 1)

fine <- list(age = c(42, 46, 52, 58, 63, 68, 73, 78, 84, 89), per = seq(1990, 2020, 5))
coarse <- list(age = c(40, 48, 57, 65, 73, 81, 90), per = seq(1990, 2020, 7.5))
exact <- gam.control(epsilon = 1e-10, newton = list(conv.tol = 1e-9))
describe <- function(name, fit) {
  keep(paste(name, "edf"), c(summary(fit)$edf, sum(fit$edf)))
  keep(paste(name, "p"), summary(fit)$s.pv)
  keep(paste(name, "sd"), 1 / sqrt(tail(fit$sp, 1)))
}
rates <- function(name, formula, knots = fine) {
  fit <- gam(update(formula, . ~ . + offset(log(person_time))), poisson, d, knots = knots,
             method = "REML", control = exact)
  describe(name, fit)
  log_rate <- predict(fit, new, se.fit = TRUE)
  keep(paste(name, "log"), log_rate$fit)
  keep(paste(name, "se"), log_rate$se.fit)
  if (name %in% c("two", "te"))
    keep(paste(name, "unconditional se"), predict(fit, new, se.fit = TRUE, unconditional = TRUE)$se.fit)
  keep(paste(name, "loglik"), logLik(fit))
}
rates("two", events ~ s(age, bs = "cr") + s(per, bs = "cr", k = 7) + sex)
rates("by", events ~ sex + s(age, bs = "cr", by = sex))
rates("slope", events ~ s(age, bs = "cr") + s(age, bs = "cr", by = z))
rates("te", events ~ te(age, per, k = c(7, 5)) + sex, coarse)
rates("re", events ~ s(age, bs = "cr") + z + s(clinic, bs = "re"))
rates("sparse", few ~ s(age, bs = "cr") + s(clinic, bs = "re"))
rates("straight", straight ~ s(age, bs = "cr") + s(per, bs = "cr", k = 7) + s(clinic, bs = "re"))

# The mean squared error of the REML fit, over fits at each smoothness, with a prior flat in sp^-1/2.
for (events in c("events", "few", "straight")) {
  at <- function(...) gam(reformulate(c('s(age, bs = "cr")', "offset(log(person_time))"), events),
                          poisson, d, knots = fine, method = "REML", control = exact, ...)
  best <- predict(at(), new)
  sp <- exp(seq(-4, 24, 0.5))
  fits <- lapply(sp, function(one) at(sp = one))
  reml <- -sapply(fits, `[[`, "gcv.ubre")
  weight <- exp(reml - max(reml)) / sqrt(sp)
  squares <- sapply(fits, function(fit) with(predict(fit, new, se.fit = TRUE), se.fit^2 + (fit - best)^2))
  keep(paste(events, "averaged se"), sqrt(squares %*% weight / sum(weight)))
}

hazards <- function(name, formula) {
  fit <- gam(formula, cox.ph, d, weights = dead, knots = fine, method = "REML", control = exact)
  describe(name, fit)
  x <- predict(fit, new, type = "lpmatrix")
  contrast <- sweep(x[-1, ], 2, x[1, ])
  keep(paste(name, "log"), contrast %*% coef(fit))
  keep(paste(name, "se"), sqrt(rowSums(contrast %*% vcov(fit) * contrast)))
}
hazards("cox", time ~ s(age, bs = "cr") + sex)
hazards("frailty", time ~ s(age, bs = "cr") + sex + s(clinic, bs = "re"))
write.csv(do.call(rbind, answers), "tests/r/answers/smooths.csv", row.names = FALSE, quote = FALSE)
