# Cox regression on age, with delayed entry. Reports the coefficients and their errors.
d <- read_input("cohort")
report("cox", function() {
  fit <- coxph(Surv(doe - dob, dox - dob, dead) ~ sex + exposed + bmi, data = d,
               control = coxph.control(timefix = FALSE))
  c(coef(fit), sqrt(diag(vcov(fit))))
})
