# Expected deaths, exact limits and standardised rates from survival, stats and popEpi.
# Run in this folder.
suppressMessages({library(survival); library(Epi); library(popEpi)})
save_as <- function(x, name)
  write.csv(as.data.frame(x), sprintf("answers/population_%s.csv", name), row.names = FALSE, na = "")

# The quickstart: mgus2 against US rates, before and after progression. Age and year of diagnosis
# are whole numbers, so both start in the middle of their year; progression in the month of exit
# comes half a month before it.
m <- mgus2
m$prog <- ifelse(m$pstat == 1, pmin(m$ptime, m$futime - 0.5) / 12, NA)
L <- Lexis(entry = list(time = 0 * age, A = age + 0.5, P = dxyr + 0.5), exit = list(time = futime / 12),
           exit.status = factor(death, 0:1, c("MGUS", "Dead")), data = m, notes = FALSE)
L <- cutLexis(L, L$prog, "time", new.state = "PCM", precursor.states = "MGUS")
s <- as.data.frame(splitLexis(splitLexis(L, 0:120, "A"), 1950:2020, "P"))
cell <- cbind(pmin(floor(s$A + s$lex.dur / 2), 109) + 1, ifelse(s$sex == "M", 1, 2),
              floor(s$P + s$lex.dur / 2) - 1939)
s$expected <- unclass(survexp.us)[cell] * 365.25 * s$lex.dur
t <- aggregate(cbind(observed = lex.Xst == "Dead", person_time = lex.dur, expected) ~ sex + lex.Cst, s, sum)
limits <- mapply(function(o, e) poisson.test(o, e)$conf.int, t$observed, t$expected)
t$smr <- t$observed / t$expected
t$lower <- limits[1, ]
t$upper <- limits[2, ]
save_as(t, "mgus2_smr")

# Directly standardised rates. popEpi's "world_1966_18of5" is Segi's standard.
set.seed(7)
n <- 3000
d <- data.frame(age = round(runif(n, 0, 90), 2), time = round(runif(n, 0.5, 10), 2), group = 1:2)
d$dead <- rbinom(n, 1, plogis(-5 + 0.05 * d$age + 0.5 * d$group))
save_as(d, "cohort")
x <- as.data.frame(splitLexis(Lexis(entry = list(age = age), duration = time, exit.status = dead,
                                    data = d, merge = FALSE, notes = FALSE), seq(0, 85, 5)))
x$group <- d$group[x$lex.id]
x$band <- pmin(floor((x$age + x$lex.dur / 2) / 5), 17) + 1
cells <- aggregate(cbind(obs = lex.Xst, pyrs = lex.dur) ~ band + group, x, sum)
# popEpi holds the WHO standard by single years of age.
who <- tapply(stdpop101$world_std, pmin((stdpop101$agegroup - min(stdpop101$agegroup)) %/% 5, 17), sum)
weights <- list(segi = "world_1966_18of5", own = 18:1, who = as.vector(who))
rates <- lapply(names(weights), function(name) {
  r <- rate(cells, obs = obs, pyrs = pyrs, print = group, adjust = band, weights = weights[[name]])
  data.frame(standard = name, group = r$group, rate = r$rate.adj, se = r$SE.rate.adj, crude_rate = r$rate)
})
save_as(do.call(rbind, rates), "standardized")
