# Writes synthetic files with the classes and layouts that R users have, for the tests of read_table.
library(survival)
plain <- data.frame(id = c(7L, 8L, 9L, 10L), age = c(40, 50, 55, 60), town = c("\u00c5rhus", "a b", "c", NA))
cohort <- plain[-3, ]
cohort$long <- bit64::as.integer64(c("3112501234", "9007199254740993", "-1"))
cohort$gaps <- bit64::as.integer64(c("9007199254740993", NA, "0"))
cohort$z <- scale(cohort$age)
cohort$y <- Surv(c(1, 2, 3), c(1, 0, 1))
cohort$m <- matrix(1:6, 3)
cohort$inner <- data.frame(a = c(TRUE, NA, FALSE))
cohort$day <- structure(c(0L, NA, 366L), class = c("IDate", "Date"))
cohort$stage <- addNA(factor(c("II", NA, "I"), ordered = TRUE))
cohort$smokes <- haven::labelled_spss(c(1, 9, 98), c(yes = 1), na_values = 9, na_range = c(90, 99))
cohort$latin <- iconv(c("\u00f8", "a", "b"), "UTF-8", "latin1")
cohort$code <- as.character(c(12L, NA, 100001L))
cohort$rank <- 3:1
cohort$sorted <- sort(c(2.5, 1, 3))
saveRDS(cohort, "answers/files_classes.rds")

odd <- plain[1:2, 1, drop = FALSE]
odd$clock <- structure(c(60L, 120L), class = "ITime")
odd$parts <- as.POSIXlt(c("2000-01-01", "2001-01-01"), tz = "UTC")
saveRDS(odd, "answers/files_unknown.rds")

twice <- compiler::cmpfun(function(x) 2 * x)
later <- (function(a) function(x) a)(1)
others <- list(mean, sum, as.raw(1:3), 1i, quote(a + b), new.env(), asNamespace("stats"))
fit <- lm(age ~ id, plain)
save(twice, later, others, plain, fit, file = "answers/files_workspace.rda")
saveRDS(list(note = "x", study = list(cohort = plain)), "answers/files_list.rds")
saveRDS(plain, "answers/files_ascii.rds", ascii = TRUE, compress = FALSE)
save(others, plain, file = "answers/files_ascii.rda", ascii = TRUE, version = 2)
writeBin(serialize(plain, NULL, xdr = FALSE), "answers/files_binary.rds")
write.table(plain[-3, ], "answers/files_row_names.txt")

shown <- function(value, formats, name) {
  columns <- lapply(formats, function(format) structure(c(value, NA), format.sas = format))
  setNames(columns, paste0(name, seq_along(formats)))
}
days <- c("DATE9", "MONYY7", "YYQ6", "JULIAN7", "NLDATE", "YYMMDD10", "E8601DA", "YYMMN6", "EURDFDE")
seconds <- c("DATETIME20", "E8601DZ", "DTDATE9", "E8601DN", "NLDATM", "MDYAMPM")
dates <- tibble::as_tibble(c(
  shown(14610, days, "day"),
  shown(14610.5 * 86400, seconds, "sec"),
  shown(14610, c("BEST12", "YEARGRP", "COMMA8"), "num")
))
attr(dates$num3, "label") <- "pandas cuts the last text that ReadStat writes"
haven::write_xpt(dates, "answers/files_sas_dates.xpt", version = 5, name = "DATES")
haven::write_sas(dates, "answers/files_sas_dates.sas7bdat")

# The last names and formats end their block of text, with no padding after them.
short <- data.frame(id = 1:2, exit = as.Date(c("2005-01-01", "1950-07-01")))
haven::write_sas(short, "answers/files_sas_short.sas7bdat")

Sys.setenv(TZ = "Europe/Oslo")
saveRDS(data.frame(
  entry = as.POSIXct(c("2000-01-01", "2001-07-01")),
  seen = as.POSIXct(c("2000-01-01 09:41", "2001-07-01 14:07")),
  code = haven::labelled_spss(c("a", "Z"), c(A = "a"), na_values = "Z")
), "answers/files_local.rds")

saveRDS(data.frame(
  cigs = haven::labelled(c(0, 99, haven::tagged_na("a")), c(Refused = 99, Missing = haven::tagged_na("a"))),
  age = structure(c(50L, -9L, 70L), value.labels = c("Not asked" = -9)),
  declared = haven::labelled_spss(c(1, 9, 3), c(Unknown = 9), na_values = 9),
  unused = haven::labelled(c(0, 1, 1), c(No = 0, Yes = 1, Unknown = 9))
), "answers/files_labelled.rds")
