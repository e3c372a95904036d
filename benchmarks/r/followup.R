# The peers for splitting, cutting and tabulating. The second argument names the set of tasks.
d <- read_input("cohort")
ages <- 0:111
years <- 1990:2021

if (commandArgs(TRUE)[2] == "reshape") {
  fu <- follow_up(d)
  totals <- function(x) c(nrow(x), sum(x$lex.dur), sum(x$age))
  report("split", function() totals(splitMulti(fu, age = ages, per = years, drop = FALSE)))
  report("cut", function()
    totals(cutLexis(fu, fu$doill, "per", new.state = "Ill", precursor.states = "Alive")))
} else {
  by_cell <- xtabs(rate ~ age + per + sex, read_input("rates"))
  person_years <- function()
    pyears(survival::Surv(dox - doe, dead) ~ tcut(doe - dob, ages) + tcut(doe, years) + sex + exposed,
           data = d, scale = 1)$pyears
  report("tabulate", function() {
    x <- person_years()
    c(sum(x), sum(x^2))
  })
  report("smr", function() sum(d$dead) / sum(person_years() * as.vector(by_cell)))
}
