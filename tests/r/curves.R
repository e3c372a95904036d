# The answers of R's survival for tests/curves. Run from this folder: Rscript curves.R
library(survival)
set.seed(20240)
save <- function(table, name) {
  numeric <- vapply(table, is.double, TRUE)
  table[numeric] <- lapply(table[numeric], signif, 11)
  write.csv(table, sprintf("answers/curves_%s.csv", name), row.names = FALSE, na = "", quote = FALSE)
}
group_of <- function(fit) sub(".*=", "", rep(names(fit$strata), fit$strata))

# One event, with ties, delayed entry, groups, strata, two kinds of weight and families.
n <- 150
d <- data.frame(id = 1:n, entry = sample(c(0, 0, 0, 1:6), n, TRUE), group = sample(c("a", "b", "c"), n, TRUE))
d$exit <- d$entry + ceiling(rexp(n, ifelse(d$group == "a", 0.25, 0.15)))
d$dead <- rbinom(n, 1, 0.7) * (d$exit <= 15)
d$exit <- pmin(d$exit, 15)
d <- transform(d, site = sample(1:3, n, TRUE), count = sample(1:4, n, TRUE),
               sampling = round(runif(n, 0.3, 3), 2), family = sample(1:40, n, TRUE))
save(d, "cohort")

model <- Surv(entry, exit, dead) ~ group
fits <- list(
  "log-log" = survfit(model, d, conf.type = "log-log"),
  log = survfit(model, d, conf.type = "log"),
  logit = survfit(model, d, conf.type = "logit"),
  plain = survfit(model, d, conf.type = "plain", conf.int = 0.9),
  count = survfit(model, d, weights = count, conf.type = "log-log"),
  sampling = survfit(model, d, weights = sampling, id = id, robust = TRUE, conf.type = "log-log"),
  family = survfit(model, d, weights = sampling, cluster = family, conf.type = "log-log")
)
each <- function(part) do.call(rbind, Map(function(case, fit) cbind(case, part(fit)), names(fits), fits))
save(each(function(fit) with(summary(fit, censored = TRUE), data.frame(
  group = group_of(fit), time, at_risk = n.risk, events = n.event, censored = n.censor,
  survival = surv, se = std.err, lower, upper, cumulative_hazard = fit$cumhaz, hazard_se = fit$std.chaz
))), "survival")
save(each(function(fit) with(quantile(fit, c(0.25, 0.5, 0.75)), data.frame(
  group = rep(c("a", "b", "c"), each = 3), q = c(0.25, 0.5, 0.75),
  time = c(t(quantile)), lower = c(t(lower)), upper = c(t(upper))
))), "quantiles")
save(each(function(fit) {
  table <- summary(fit, rmean = 9.5)$table
  data.frame(group = c("a", "b", "c"), mean = table[, "rmean"], se = table[, "se(rmean)"])
}), "means")

# survdiff takes no delayed entry; there the score test of the discrete Cox model is the log-rank.
tests <- list(
  logrank = survdiff(Surv(exit - entry, dead) ~ group, d),
  peto = survdiff(Surv(exit - entry, dead) ~ group, d, rho = 1),
  logrank_strata = survdiff(Surv(exit - entry, dead) ~ group + strata(site), d),
  peto_strata = survdiff(Surv(exit - entry, dead) ~ group + strata(site), d, rho = 1)
)
save(do.call(rbind, Map(function(case, test) data.frame(
  case, statistic = test$chisq, expected = rowSums(as.matrix(test$exp)),
  score = rowSums(as.matrix(test$obs - test$exp)), variance = diag(test$var)
), names(tests), tests)), "logrank")
by_time <- survSplit(Surv(entry, exit, dead) ~ ., d, cut = 1:15)
delayed <- coxph(Surv(entry * 0 + 1, dead) ~ group + strata(site, exit), by_time, ties = "exact")
save(data.frame(statistic = delayed$score), "logrank_delayed")

# Histories with returns, ties, delayed entry and several states at entry.
states <- c("Well", "Ill", "Care", "Dead")
histories <- do.call(rbind, lapply(1:120, function(id) {
  time <- sample(c(0, 0, 0, 1:8), 1) / 2
  end <- time + sample(4:30, 1) / 2
  state <- sample(states[1:2], 1, prob = c(3, 1))
  rows <- NULL
  while (time < end && state != "Dead") {
    stop <- time + ceiling(rexp(1, 0.2)) / 2
    to <- if (stop > end) state else sample(setdiff(states, state), 1, prob = c(3, 2, 1))
    rows <- rbind(rows, data.frame(id, entry = time, exit = min(stop, end), from = state, to))
    time <- stop
    state <- to
  }
  cbind(rows, group = sample(c("a", "b"), 1), sampling = round(runif(1, 0.3, 3), 2))
}))
save(histories, "histories")
histories$from <- factor(histories$from, states)
histories$event <- factor(ifelse(histories$to == histories$from, "none", histories$to), c("none", states))
long <- function(fit, times) {
  found <- summary(fit, times = times)
  wide <- function(values) c(t(values))
  size <- length(fit$states)
  data.frame(group = rep(sub(".*=", "", found$strata), each = size), time = rep(found$time, each = size),
             state = fit$states, at_risk = wide(found$n.risk), probability = wide(found$pstate),
             se = wide(found$std.err), lower = wide(found$lower), upper = wide(found$upper))
}
model <- Surv(entry, exit, event) ~ group
fits <- list(
  well = survfit(model, subset(histories, id %in% id[!duplicated(id) & from == "Well"]), id = id, istate = from),
  sampling = survfit(model, histories, id = id, istate = from, weights = sampling, p0 = c(1, 0, 0, 0)),
  start = survfit(model, histories, id = id, istate = from, p0 = c(0.25, 0.75, 0, 0))
)
times <- c(0.5, 1, 2, 3.5, 4, 6, 9, 12)
save(each(function(fit) long(fit, times)), "occupancy")

# When survfit 3.5-3 estimates a mixed initial distribution, its errors are not the derivatives of
# its own estimate by each person's weight. So take those derivatives numerically.
nudged <- function(person, by) {
  histories$w <- 1 + by * (histories$id == person)
  long(survfit(model, histories, id = id, istate = from, weights = w), times)
}
influence <- sapply(unique(histories$id), function(person)
  (nudged(person, 1e-4)$probability - nudged(person, -1e-4)$probability) / 2e-4)
save(transform(nudged(0, 0)[1:5], se = sqrt(rowSums(influence^2))), "occupancy_mixed")

# mgus2 as competing risks, and as an illness-death model in which progression precedes a tied death.
m <- transform(mgus2, first = ifelse(pstat == 1, ptime, futime),
               cause = factor(ifelse(pstat == 1, 1, 2 * death), 0:2, c("none", "PCM", "Dead")))
m$ill <- ifelse(m$pstat == 1 & m$ptime == m$futime, m$ptime - 0.1, m$first)
rows <- rbind(
  with(m, data.frame(id, sex, entry = 0, exit = ill, cause)),
  with(subset(m, pstat == 1), data.frame(id, sex, entry = ill, exit = futime, cause = ifelse(death == 1, "Dead", "none")))
)
fits <- list(
  competing = survfit(Surv(first, cause) ~ sex, m),
  illness = survfit(Surv(entry, exit, cause) ~ sex, rows, id = id)
)
save(each(function(fit) long(fit, c(1, 12, 60, 120, 240, 360))), "mgus2")
