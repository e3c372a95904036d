# Cumulative risks and sojourn times from Epi. Run from this folder; it takes over a minute.
suppressMessages({library(survival); library(Epi)})
set.seed(4)
m <- transform(mgus2, first = ptime / 12, cause = ifelse(pstat == 1, "PCM", ifelse(death == 1, "Dead", "MGUS")))
L <- Lexis(entry = list(t = 0 * first, A = age), exit = list(t = first),
           exit.status = factor(cause, c("MGUS", "PCM", "Dead")), data = m, notes = FALSE)
S <- splitLexis(L, 1:40, "t")
fit <- function(to)
  glm(lex.Xst == to ~ Ns(t, knots = c(0, 2, 6, 15)) + A + sex, offset = log(lex.dur), family = poisson,
      data = S, control = glm.control(epsilon = 1e-12))
models <- list(PCM = fit("PCM"), Dead = fit("Dead"))

times <- c(1, 5, 10, 20)
crisk <- function(models, step, draws) {
  t <- seq(0, 20, step)
  found <- ci.Crisk(models, data.frame(t, A = 70 + t, sex = "F", lex.dur = 1), nB = draws)
  lapply(found[c("Crisk", "Stime")], function(x) x[round(times / step) + 1, , ])
}
# ci.Crisk reports the median of its draws. With next to no variance, that is the estimate itself.
certain <- lapply(models, function(model) { model$qr$qr <- model$qr$qr * 1e10; model })
exact <- crisk(certain, 0.001, 3)
drawn <- crisk(models, 0.05, 10000)
long <- function(x) c(t(x))
write.csv(data.frame(
  time = rep(times, each = 3), state = c("MGUS", "PCM", "Dead"),
  probability = long(exact$Crisk[, , 1]), lower = long(drawn$Crisk[, , 2]), upper = long(drawn$Crisk[, , 3]),
  sojourn = long(exact$Stime[, , 1]), sojourn_lower = long(drawn$Stime[, , 2]), sojourn_upper = long(drawn$Stime[, , 3])
), "answers/multistate_crisk.csv", row.names = FALSE, quote = FALSE)
