# Loaded before each peer script. The first argument is a folder of CSV files.
suppressMessages({library(data.table); library(Epi); library(popEpi); library(survival)})
setDTthreads(0)

read_input <- function(name)
  as.data.frame(fread(file.path(commandArgs(TRUE)[1], paste0(name, ".csv")), stringsAsFactors = TRUE))

follow_up <- function(d)
  Lexis(entry = list(per = doe, age = doe - dob), exit = list(per = dox),
        exit.status = factor(dead, 0:1, c("Alive", "Dead")), data = d, notes = FALSE)

# Times `task` and prints the median seconds and its numbers. Quick tasks run three times.
report <- function(name, task) {
  seconds <- system.time(values <- task())[["elapsed"]]
  if (seconds < 3) seconds <- median(c(seconds, replicate(2, system.time(task())[["elapsed"]])))
  cat("RESULT", name, sprintf("%.15g", c(seconds, values)), "\n")
}
