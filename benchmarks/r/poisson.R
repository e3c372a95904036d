rows <- read_input("rows")
report("glm", function()
  coef(glm(events ~ Ns(age, knots = seq(40, 90, 10)) + Ns(per, knots = seq(1995, 2015, 5)) +
             sex + exposed + bmi, offset = log(person_time), family = poisson, data = rows))[
               c("sexM", "exposed", "bmi")])
