# R's answers for tests/poisson. Run from the project's root: Rscript tests/r/poisson.R
suppressMessages({library(Epi); library(survival)})
save <- function(table, name)
  write.csv(table, file.path("tests/r/answers", paste0("poisson_", name, ".csv")), row.names = FALSE)
exact <- glm.control(epsilon = 1e-14, maxit = 100)

m <- read.csv("data/mgus2.csv")
m <- m[!is.na(m$hgb), ]
m$w <- 1 + m$id %% 3
m$dx <- m$age
fu <- Lexis(entry = list(t = 0, a = dx, per = dxyr), duration = futime / 12, id = id,
            exit.status = death, data = m, notes = FALSE)
rows <- splitLexis(fu, seq(0, 40, 0.5), "t")
rows$t_band <- timeBand(rows, "t", "left")
knots <- c(55, 70, 80, 92)
fit <- function(formula, ...)
  glm(update(formula, lex.Xst ~ . + offset(log(lex.dur))), poisson, rows, control = exact, ...)

# In the order of lexis's columns, which is that of R.
models <- list(
  spline = fit(~ Ns(a, knots = knots) + sex + hgb),
  interaction = fit(~ Ns(a, knots = knots) * sex),
  scales = fit(~ I(a - 70) + Ns(t, knots = c(0, 2, 8, 20)) + I(per - 1990)),
  centred = fit(~ Ns(a, knots = knots, ref = 70) + relevel(factor(sex), "M")),
  bands = fit(~ factor(pmin(t_band %/% 5, 3)) + sex),
  linear = fit(~ pmin(a - 70, 0) + pmin(pmax(a - 70, 0), 15) + pmax(a - 85, 0)),
  no_intercept = fit(~ 0 + sex + sex:I(a - 70)),
  weighted = glm(lex.Xst ~ a + sex + offset(log(lex.dur)), poisson, rows, weights = w,
                 control = exact))
# glm ties its test for aliasing to the tolerance of convergence.
models$aliased <- glm(lex.Xst ~ a + dx + t + offset(log(lex.dur)), poisson, rows,
                      control = glm.control(1e-8))
save(do.call(rbind, lapply(names(models), function(name) with(list(f = models[[name]]), data.frame(
  model = name, estimate = coef(f), se = sqrt(diag(vcov(f))), loglik = c(logLik(f)), aic = AIC(f))))),
  "coefficients")

f <- models$interaction
men <- data.frame(a = seq(50, 100, 10), sex = "M", lex.dur = 1)
women <- transform(men, sex = "F")
columns <- function(d)
  model.matrix(~ Ns(a, knots = knots) * factor(sex, c("F", "M")), d)
named <- function(kind, table) data.frame(kind, setNames(data.frame(table), c("value", "lower", "upper")))
save(rbind(
  named("rate", ci.pred(f, men)),
  named("ratio", ci.exp(f, columns(men) - columns(women))),
  named("ratio_to_70", ci.exp(f, columns(men) - columns(transform(men, a = 70)))),
  named("cumulative", ci.cum(f, columns(data.frame(a = 60 + 0:39 / 2, sex = "M")), intl = 0.5,
                             ci.Exp = TRUE)[c(10, 40), 1:3])), "contrasts")

small <- fit(~ Ns(a, knots = knots) + sex)
save(data.frame(test = c("wald", "lr"),
                statistic = c(Wald(f, subset = ":")[["Chisq"]], anova(small, f)$Deviance[2])), "tests")
