# Net survival and excess mortality of Finnish colon cancer patients, by relsurv, survival and popEpi.
# Run in this folder.
suppressMessages({library(survival); library(relsurv); library(Epi); library(popEpi)})
folder <- Sys.getenv("LEXIS_PUBLIC_DATA", "../../../shared/data")
save <- function(table, name) {
  numbers <- sapply(table, is.numeric)
  table[numbers] <- signif(table[numbers], 10)
  write.csv(table, file.path("answers", paste0(name, ".csv")), row.names = FALSE)
}
colon <- read.csv(file.path(folder, "colon.csv"))
mortality <- setNames(read.csv(file.path(folder, "mortality_fi.csv")), c("sex", "per", "age", "prob", "haz"))
survival_of <- function(sex) exp(-unclass(xtabs(haz ~ age + per, mortality[mortality$sex == sex, ])))
rates <- transrate(survival_of(1), survival_of(2), yearlim = range(mortality$per), int.length = 1)
d <- with(colon, data.frame(
  days = as.numeric(as.Date(exit) - as.Date(dx)), dead = as.integer(startsWith(status, "Dead")),
  age = as.numeric(as.Date(dx) - as.Date(bdate)), sex = tolower(sex), year = as.Date(dx),
  stage = stage, late = as.integer(year8594 == "Diagnosed 85-94"), agegrp = agegrp
))
days <- c(365, 730, 1826, 3652)

fit <- rsadd(Surv(days, dead) ~ late + stage, d, rates, int = c(0, 1, 2, 5), method = "max.lik",
             control = glm.control(epsilon = 1e-12, maxit = 100))
save(data.frame(term = names(fit$coef), estimate = fit$coef, se = sqrt(diag(fit$var))), "net_rsadd")

curves <- NULL
ten <- transform(d, dead = dead * (days <= 3653), days = pmin(days, 3653))
for (method in c("pohar-perme", "ederer2", "ederer1")) {
  # Deaths are tied by month, and rs.surv steps from one time to the next. Pohar Perme's curve can be
  # given every day. Ederer's ignore add.times, so they are read at their own last steps. Ederer II
  # takes 1 + h for exp(h) over each step, unless its type is Fleming and Harrington's.
  type <- if (method == "ederer2") "fleming-harrington" else "kaplan-meier"
  for (late in 0:1) {
    found <- rs.surv(Surv(days, dead) ~ 1, ten[ten$late == late, ], rates, method = method, type = type,
                     add.times = 1:3652)
    at <- findInterval(days, found$time)
    found <- summary(found, times = found$time[at])
    curves <- rbind(curves, data.frame(method, late, days = found$time, survival = found$surv,
                                       se = found$std.err))
  }
}
save(curves, "net_curves")

ederer1 <- survexp(~late, d, ratetable = rates, times = days)$surv
ederer2 <- survexp(days ~ late, d, ratetable = rates, times = days, method = "conditional")$surv
observed <- summary(survfit(Surv(days, dead) ~ late, d), times = days)$surv
save(data.frame(late = rep(0:1, each = 4), days, observed, ederer1 = c(ederer1), ederer2 = c(ederer2)),
     "net_expected")

crude <- cmp.rel(Surv(days, dead) ~ 1, d, rates, add.times = days)
save(do.call(rbind, lapply(1:2, function(k) {
  at <- findInterval(days, crude[[k]]$time)
  data.frame(cause = c("disease", "other")[k], days, probability = crude[[k]]$est[at],
             se = sqrt(crude[[k]]$var[at]))
})), "net_crude")

five <- transform(d, dead = dead * (days <= 1826), days = pmin(days, 1826))
statistic <- function(formula) rs.diff(formula, five, rates)$test.stat[1]
save(data.frame(test = c("late", "stage", "late within stage"),
                statistic = c(statistic(Surv(days, dead) ~ late), statistic(Surv(days, dead) ~ stage),
                              statistic(Surv(days, dead) ~ late + strata(stage)))), "net_tests")

# survtab's variance has each week's mean number at risk, which a month's tied deaths bring down. So
# spread the exits evenly over their month. R's year has 365.241 days.
d$days <- d$days + 29 * ((seq_len(nrow(d)) * 0.618034) %% 1 - 0.5)
x <- with(d, Lexis(entry = list(fot = 0, per = 1970 + as.numeric(year) / 365.241, age = age / 365.241),
                   duration = days / 365.241,
                   entry.status = 0L, exit.status = dead, notes = FALSE,
                   data = data.frame(sex = 1L + (sex == "female"),
                                     band = cut(age / 365.241, c(0, 45, 55, 65, 75, Inf), right = FALSE))))
tabulated <- function(formula, ..., breaks = list()) {
  found <- survtab(formula, data = x, pophaz = mortality[c("sex", "per", "age", "haz")], surv.type = "surv.rel",
                   relsurv.method = "pp", breaks = c(list(fot = seq(0, 5, 1 / 52)), breaks), ...)
  found <- as.data.frame(found)[c(52, 260), ]
  data.frame(time = found$Tstop, survival = found[[grep("^r.pp(.as)?$", names(found))]],
             se = found[[grep("^SE.r.pp", names(found))]])
}
save(rbind(
  cbind(analysis = "cohort", tabulated(popEpi::Surv(fot, lex.Xst) ~ 1)),
  cbind(analysis = "icss1", tabulated(popEpi::Surv(fot, lex.Xst) ~ adjust(band),
                                      weights = list(band = c(7, 12, 23, 29, 29)))),
  cbind(analysis = "period", tabulated(popEpi::Surv(fot, lex.Xst) ~ 1, breaks = list(per = c(1990, 1995))))
), "net_survtab")
icss <- as.data.frame(popEpi::ICSS)
save(icss, "net_icss")
