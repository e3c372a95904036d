# Writes one small synthetic cohort in R's own formats, for the tests of read_table.
cohort <- data.frame(
  id = c("007", "012", NA),
  sex = factor(c("M", "F", NA), levels = c("M", "F")),
  born = as.Date(c("1950-12-31", "1650-02-01", NA)),
  seen = as.POSIXct(c("2000-01-01 00:30", NA, "2000-07-01 12:00"), tz = "Europe/Copenhagen"),
  stay = as.difftime(c(1.5, NA, 3), units = "days"),
  visits = c(1L, NA, 3L),
  dose = c(1.5, NA, 0),
  dead = c(TRUE, FALSE, NA),
  town = c("K\u00f8benhavn", "Lund", NA)
)
other <- data.frame(x = 1:2)
tibble <- structure(cohort, class = c("tbl_df", "tbl", "data.frame"))
saveRDS(tibble, "answers/files_cohort.rds")
save(cohort, other, file = "answers/files_cohort.rda", compress = "xz")
write.csv2(cohort[c("id", "sex", "born", "visits", "dose", "dead")], "answers/files_cohort.csv")
