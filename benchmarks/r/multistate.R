# The second argument is the number of persons to simulate. The fits are not timed.
n <- as.integer(commandArgs(TRUE)[2])
d <- read_input("cohort")
L <- cutLexis(follow_up(d), d$doill, "per", "Ill", new.scale = "tfi", precursor.states = "Alive")
S <- splitLexis(L, 30:110, "age")
fit <- function(from, formula)
  glm(formula, poisson, S[S$lex.Cst == from, ], offset = log(lex.dur))
ages <- c(45, 65, 80, 95)
rates <- list(
  Alive = list(Ill = fit("Alive", lex.Xst == "Ill" ~ Ns(age, knots = ages) + sex),
               Dead = fit("Alive", lex.Xst == "Dead" ~ Ns(age, knots = ages) + sex)),
  Ill = list(Dead = fit("Ill", lex.Xst == "Dead" ~ Ns(age, knots = ages) + sex + Ns(tfi, knots = c(0, 3, 10))))
)
start <- subset(S, lex.Cst == "Alive", select = c(timeScales(S), "lex.Cst", "sex"))[1, ]
start[, c("per", "age", "tfi")] <- list(2000, 60, NA)
start$sex[] <- "F"
set.seed(1)
report("simulate", function() {
  capture.output(lives <- simLexis(rates, start, N = n, t.range = 30, n.int = 101))
  c(tapply(lives$lex.dur, lives$lex.Cst, sum)[1:2] / n, sum(lives$lex.Xst == "Dead") / n)
})
