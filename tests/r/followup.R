# Epi's answers for splitting, cutting, stacking and event histories. Run in this folder.
# The first argument, if given, is a folder that holds bereavement.csv.
suppressMessages(library(Epi))
set.seed(20)
save_as <- function(x, name)
  write.csv(as.data.frame(x), sprintf("answers/followup_%s.csv", name), row.names = FALSE, na = "")

# A synthetic cohort. Times in eighths are exact as floats and often fall on a break.
n <- 120
eighths <- function(x) ifelse(seq_along(x) %% 2 == 0, round(8 * x) / 8, round(x, 4))
d <- data.frame(born = eighths(runif(n, 1930, 1960)), start = eighths(runif(n, 1990, 2000)))
d$end <- d$start + eighths(runif(n, 0.2, 12))
d$status <- sample(c("Well", "Cancer", "Other"), n, TRUE, c(0.5, 0.3, 0.2))
# Cuts fall before, in and after follow-up, but never on an exit, where lexis departs from Epi.
some_time <- function(shift) ifelse(runif(n) < 0.7, d$start + eighths(runif(n, -2, 10)) + shift, NA)
d$a <- some_time(1 / 64)
d$b <- some_time(1 / 32)
d$c <- some_time(3 / 64)
d$a[1:3] <- d$start[1:3]
save_as(d, "cohort")
L <- Lexis(entry = list(per = start, age = start - born), exit = list(per = end),
           exit.status = factor(status, c("Well", "Cancer", "Other")), data = d, notes = FALSE)
core <- function(x, ...) as.data.frame(x)[c("lex.id", timeScales(x), "lex.dur", "lex.Cst", "lex.Xst", ...)]

s <- splitLexis(splitLexis(L, seq(40, 70, 5), "age"), c(1992.5, 1995, 2001, 2005), "per")
s$age_band <- timeBand(s, "age", "left")
s$per_band <- timeBand(s, "per", "left")
save_as(core(s, "age_band", "per_band"), "split")

cut <- cutLexis(L, L$a, "per", new.state = "Ill", new.scale = "tfi", precursor.states = "Well")
save_as(core(cut), "cut")
save_as(core(splitLexis(cut, c(0.5, 2, 5), "tfi")), "cut_split")
save_as(core(cutLexis(L, L$a, "per", new.state = "Ill", precursor.states = "Well",
                      split.states = TRUE)), "cut_split_states")
save_as(core(cutLexis(L, L$a - L$born, "age", new.state = "Ill",
                      precursor.states = c("Well", "Other"))), "cut_precursors")
save_as(as.data.frame(stack(cut))[c("lex.id", "per", "age", "tfi", "lex.dur", "lex.Cst", "lex.Xst",
                                    "lex.Tr", "lex.Fail")], "stack")

many <- function(x, columns, states, ordered, ...)
  mcutLexis(x, "per", wh = columns, new.states = states, seq.states = ordered, ...)
save_as(core(many(L, c("a", "b", "c"), c("A", "B", "C"), TRUE, new.scales = c("ta", "tb", "tc"))), "many")
save_as(core(many(L, c("c", "a", "b"), c("C", "A", "B"), FALSE)), "many_unordered")

events <- data.frame(lex.id = sample(n, 400, TRUE))
events$cut <- d$start[events$lex.id] + round(runif(400, -2, 12), 5) + 1e-6
events$new.state <- sample(c("Well", "Ward", "Home"), 400, TRUE)
events$value <- ifelse(runif(400) < 0.9, round(rnorm(400), 2), NA)
save_as(events, "events")
save_as(core(rcutLexis(L, events[1:3], "per")), "rcut")
visits <- data.frame(lex.id = events$lex.id, per = events$cut, value = events$value)
save_as(subset(core(addCov.Lexis(L, visits, "per"), "value"), select = -tfc), "covariates")

# DMlate may not be shipped, so only sums are kept. Persons with tied dates are left out, because
# Epi jitters or refuses them.
data(DMlate)
tied <- with(DMlate, dooad == doins | dooad == dox | doins == dox | dodm == dox)
dm <- DMlate[!tied %in% TRUE, ]
D <- Lexis(entry = list(per = dodm, age = dodm - dobth), exit = list(per = dox),
           exit.status = factor(!is.na(dodth), labels = c("DM", "Dead")), data = dm, notes = FALSE)
sums <- function(x, by = c("lex.Cst", "lex.Xst"))
  aggregate(cbind(rows = 1, time = x$lex.dur, age = x$age), as.data.frame(x)[by], sum)
save_as(sums(many(D, c("dooad", "doins"), c("OAD", "Ins"), TRUE)), "dm_many")
save_as(sums(many(D, c("dooad", "doins"), c("OAD", "Ins"), FALSE)), "dm_many_unordered")
long <- na.omit(data.frame(lex.id = D$lex.id, cut = c(D$dooad, D$doins),
                           new.state = rep(c("OAD", "Ins"), each = nrow(D))))
save_as(sums(rcutLexis(D, long, "per")), "dm_rcut")
x <- addCov.Lexis(D, data.frame(lex.id = long$lex.id, per = long$cut, drug = long$new.state), "per")
x$drug <- ifelse(is.na(x$drug), "none", as.character(x$drug))
save_as(sums(x, c("drug", "lex.Xst")), "dm_covariates")

folder <- commandArgs(TRUE)[1]
if (!is.na(folder)) {
  b <- read.csv(file.path(folder, "bereavement.csv"))
  for (name in c("dob", "doe", "dox", "dosp")) b[[name]] <- as.numeric(cal.yr(as.Date(b[[name]])))
  B <- Lexis(entry = list(per = doe, age = doe - dob), exit = list(per = dox),
             exit.status = factor(fail, 0:1, c("Married", "Dead")), data = b, notes = FALSE)
  save_as(sums(cutLexis(B, B$dosp, "per", new.state = "Bereaved", precursor.states = "Married")),
          "bereavement")
}
