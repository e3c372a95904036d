# The peer for cutting at a long table of events.
fu <- follow_up(read_input("cohort"))
events <- setNames(read_input("events"), c("lex.id", "cut", "new.state"))
events$new.state <- as.character(events$new.state)
report("cut_events", function() {
  x <- rcutLexis(fu, events, "per")
  c(nrow(x), sum(x$lex.dur[x$lex.Cst == "A"]))
})
