# Answers of R's survival package for tests/cox. Run from tests/r: Rscript cox.R
suppressMessages(library(survival))
set.seed(5)

# Synthetic persons with delayed entry and tied times; a third have a second row.
n <- 150
d <- data.frame(id = 1:n, entry = sample(0:8, n, TRUE) * rbinom(n, 1, 0.6), x = round(rnorm(n), 2),
                z = rbinom(n, 1, 0.4), g = sample(c("a", "b", "c"), n, TRUE),
                s = sample(c("north", "south"), n, TRUE), family = sample(40, n, TRUE),
                count = sample(3, n, TRUE), w = round(runif(n, 0.3, 3), 2))
d$exit <- d$entry + pmin(ceiling(rexp(n, 0.1 * exp(0.5 * d$x - 0.6 * d$z + 0.4 * (d$g == "c")))), 22)
d$dead <- rbinom(n, 1, 0.75)
two <- which(d$exit - d$entry > 3 & runif(n) < 0.5)
later <- transform(d[two, ], entry = entry + 2, x = round(x + rnorm(length(two), 0, 0.5), 2))
d$exit[two] <- later$entry
d$dead[two] <- 0
d <- rbind(d, later)
d <- d[sample(nrow(d)), ]
write.csv(d, "answers/cox_rows.csv", row.names = FALSE)

answers <- list()
keep <- function(case, name, values)
  answers[[length(answers) + 1]] <<- data.frame(
    case = case, name = name, values = paste(sprintf("%.10g", t(values)), collapse = " "))
control <- coxph.control(eps = 1e-12, toler.chol = 1e-13, iter.max = 50)
keep_fit <- function(case, fit) {
  keep(case, "params", coef(fit))
  keep(case, "cov", vcov(fit))
  keep(case, "loglik", fit$loglik)
  keep(case, "score_test", if (is.null(fit$rscore)) fit$score else fit$rscore)
  keep(case, "wald", fit$wald.test)
}
keep_ph <- function(case, fit, transforms = c("km", "identity", "log"))
  for (transform in transforms)
    keep(case, paste0("ph_", transform), cox.zph(fit, transform)$table[, "chisq"])
new <- data.frame(x = c(0.5, -1), z = c(1, 0), g = c("b", "c"), s = c("south", "north"))
keep_curves <- function(case, fit, ...) {
  curves <- survfit(fit, new, conf.type = "log-log")
  at <- lapply(1:2, function(i) summary(curves[i], times = c(2, 5.5, 12)))
  for (name in c("surv", "std.err", "lower", "upper")) keep(case, name, sapply(at, `[[`, name) |> t())
  for (name in c("quantile", "lower", "upper"))
    keep(case, paste0("q_", name), quantile(curves, c(0.25, 0.5))[[name]])
  zero <- data.frame(x = 0, z = 0, g = "a")
  for (method in list(c("breslow", 2, 1), c("efron", 2, 2), c("kalbfleisch-prentice", 1, 1))) {
    curve <- survfit(fit, zero, stype = as.integer(method[2]), ctype = as.integer(method[3]))
    keep(case, method[1], curve$surv[curve$n.event > 0])
  }
}

copies <- d[rep(seq_len(nrow(d)), d$count), ]
plain <- Surv(entry, exit, dead) ~ x + z + g
stratified <- Surv(entry, exit, dead) ~ x + z + g + strata(s)
for (ties in c("efron", "breslow")) {
  fits <- list(
    plain = coxph(plain, d, ties = ties, control = control),
    strata = coxph(stratified, d, ties = ties, control = control),
    counts = coxph(stratified, copies, ties = ties, control = control),
    cluster = coxph(stratified, d, ties = ties, control = control, cluster = family),
    sampled = coxph(stratified, d, ties = ties, control = control, cluster = id, weights = w),
    whole_sampled = coxph(stratified, d, ties = ties, control = control, cluster = id, weights = count),
    counts_cluster = coxph(plain, copies, ties = ties, control = control, cluster = family))
  for (name in names(fits)) keep_fit(paste(ties, name), fits[[name]])
  for (name in c("plain", "strata", "counts", "cluster")) {
    keep_ph(paste(ties, name), fits[[name]])
    keep_curves(paste(ties, name), fits[[name]])
  }
  keep_ph(paste(ties, "sampled"), fits$sampled, "identity")

  case <- paste(ties, "strata")
  for (kind in c("martingale", "deviance", "score", "dfbeta", "schoenfeld", "scaledsch"))
    keep(case, kind, residuals(fits$strata, kind))
  for (kind in c("martingale", "deviance"))
    keep(case, paste0(kind, "_person"), residuals(fits$strata, kind, collapse = d$id))
  for (kind in c("martingale", "score"))
    keep(paste(ties, "sampled"), kind, residuals(fits$sampled, kind, weighted = FALSE))

  # The tests of g given the rest.
  rest <- coxph(Surv(entry, exit, dead) ~ x + z + strata(s), d, ties = ties, control = control)
  keep(case, "lr_g", 2 * (fits$strata$loglik[2] - rest$loglik[2]))
  keep(case, "score_g", coxph(stratified, d, ties = ties, init = c(coef(rest), 0, 0), iter.max = 0)$score)

  # Time-varying effects, on a row per person and time.
  long <- transform(survSplit(Surv(entry, exit, dead) ~ ., d, cut = 1:30), time = exit)
  varying <- function(terms, init, steps = 50)
    coxph(update(stratified, paste("~ . +", terms)), long, ties = ties, init = init, model = TRUE,
          control = modifyList(control, list(iter.max = steps)))
  path <- data.frame(new[1, ], entry = 0:11, exit = 1:12, time = 1:12, dead = 0, id = 1, row.names = NULL)
  along <- function(fit) summary(survfit(fit, path, id = id), times = c(2, 5.5, 12))
  # Along a path of covariates, survfit's errors are not the delta method of its own curve. So
  # they are built from its errors with known coefficients, and its numerical derivatives.
  keep_path <- function(case, terms) {
    keep_fit(case, fit <- varying(terms))
    known <- fit
    known$var[] <- 0
    moved <- function(j, by) along(varying(terms, coef(fit) + by * (1:5 == j), 0))$surv
    slopes <- sapply(1:5, function(j) (moved(j, 1e-5) - moved(j, -1e-5)) / 2e-5)
    keep(case, "surv", along(fit)$surv)
    keep(case, "std.err", sqrt(along(known)$std.err^2 + rowSums(slopes %*% fit$var * slopes)))
  }
  keep_path(paste(ties, "log_x"), "I(x * log(time))")
  keep_fit(paste(ties, "two"), varying("I(x * log(time)) + I(z * sqrt(time))"))
  keep_fit(paste(ties, "factor"), varying("I((g == 'b') * time) + I((g == 'c') * time)"))
  keep_fit(paste(ties, "log_x_cluster"), varying("I(x * log(time)) + cluster(family)"))
  keep_path(paste(ties, "band"), "I(z * (time > 4))")
}

# R's "exact" is the discrete likelihood. Each risk set is a stratum, which R fits quickly.
sets <- function(rows)
  transform(survSplit(Surv(entry, exit, dead) ~ ., rows, cut = 1:30), one = 1, time = exit,
            set = paste(s, exit))
discrete <- function(rows, terms = "") coxph(
  as.formula(paste("Surv(one, dead) ~ x + z + g + strata(set)", terms)), sets(rows), ties = "exact",
  control = control)
keep_fit("discrete strata", discrete(d))
keep_fit("discrete counts", discrete(copies))
keep_fit("discrete log_x", discrete(d, "+ I(x * log(time))"))

lung <- read.csv("../../data/lung.csv")
fit <- coxph(Surv(time, status) ~ age + sex, lung, control = control)
keep_fit("lung", fit)
keep_ph("lung", fit, c("km", "rank"))

write.csv(do.call(rbind, answers), "answers/cox_answers.csv", row.names = FALSE)
