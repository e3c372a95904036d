# The second argument names the task.
d <- read_input("cohort")
if (commandArgs(TRUE)[2] == "km") {
  report("km", function() {
    fit <- survfit(Surv(dox - doe, dead) ~ sex, data = d, timefix = FALSE)
    at <- cumsum(c(0, fit$strata[1])) + tapply(fit$time <= 10, rep(1:2, fit$strata), sum)
    c(fit$surv[at], (fit$std.err * fit$surv)[at])
  })
} else {
  states <- c("Alive", "Ill", "Dead")
  d$from <- factor(d$lex_from, states)
  d$event <- factor(ifelse(d$from == as.character(d$lex_to), "none", as.character(d$lex_to)), c("none", states[-1]))
  report("aj", function() {
    fit <- survfit(Surv(entry, exit, event) ~ 1, d, id = lex_id, istate = from, timefix = FALSE)
    at <- sum(fit$time <= 10)
    c(fit$pstate[at, ], fit$std.err[at, ])
  })
}
