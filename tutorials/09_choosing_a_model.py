# %% [markdown]
# # Which model, and does it matter?
#
# How much sooner do men with the blood disorder MGUS die than women of the same age and
# haemoglobin? We put the question to every kind of model, and end with an answer in years of life.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import lexis

patients = lexis.datasets.load("mgus2").dropna(subset="hgb")
fu = patients.lexis.define(
    exit={"years": patients["futime"] / 12}, status="death", states={0: "Alive", 1: "Dead"}
)
formula = "sex + age + hgb"

# %% [markdown]
# ## The shape of the hazard
#
# A parametric model assumes a shape, and a spline finds one. All these likelihoods are of the same
# times, so they compare by AIC, where lower is better. Cox's partial likelihood does not.

# %%
names = ["exponential", "weibull", "lognormal", "loglogistic", "gamma", "generalized_gamma"]
fits = {name: fu.lexis.parametric(formula, name) for name in names}
fits["flexible"] = fu.lexis.flexible(formula, df=4)
fits["poisson"] = fu.lexis.poisson(f"ns(years, df=4) + {formula}", integrate=True)
aic = pd.Series({name: fit.aic for name, fit in fits.items()}).sort_values()
print((aic - aic.min()).round(1))

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
woman = {"years": 0, "sex": "F", "age": 70, "hgb": 13}
for name, colour in [("weibull", "C0"), ("generalized_gamma", "C1"), ("flexible", "C2")]:
    look = {"label": name, "line": {"color": colour}, "bands": name == "flexible"}
    fits[name].plot("hazard", woman, after=np.linspace(0.1, 20, 200), ax=left, **look)
left.set_ylim(0, 0.25)
fits["flexible"].plot("kaplan_meier", by="sex", bands=False, ax=right)

# %% [markdown]
# The splines win. The hazard is high just after diagnosis, falls, and then rises as the patients
# age. Of the distributions, only the generalised gamma can bend that way.
#
# ## The hazard ratio
#
# It depends little on the shape.

# %%
cox = fu.lexis.cox(formula)
tables = {"cox": cox.table(), "weibull": fits["weibull"].hazard_ratios()}
tables |= {name: fits[name].table() for name in ["flexible", "poisson"]}
ratios = pd.DataFrame({name: table.loc["sex[T.M]"] for name, table in tables.items()}).T
print(ratios[["ratio", "lower", "upper"]].round(2))
print(fits["weibull"].table().loc[["sex[T.M]"], ["ratio", "lower", "upper"]].round(2))

# %% [markdown]
# The last line is the Weibull model read as a time ratio: men live about two thirds as long.
#
# ## Are the hazards proportional?
#
# For sex they may well be. For age they clearly are not, so we let its effect change with time.

# %%
print(cox.ph_test().round(3))
final = fu.lexis.flexible(formula, df=4, time_varying={"age": 2})
print(final.drop1().round(3))

# %% [markdown]
# ## Standardised survival, and the years lost
#
# Men and women differ in age and haemoglobin. So we predict for all patients as men, and for the
# same patients as women, and average.

# %%
as_men = {"newdata": fu.assign(sex="M"), "reference": {"sex": "F"}, "average": True}
both = pd.concat([fu.assign(sex="F"), fu.assign(sex="M")])
years = np.linspace(0, 20, 41)
figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
final.plot("survival", both, after=years, average=True, by="sex", ax=left)
final.plot("survival", after=years, ax=right, **as_men)
print(final.survival(both, after=[5, 10], average=True, by="sex").round(3))

models = {"weibull": fits["weibull"], "cox": cox, "poisson": fits["poisson"], "final": final}
lost = pd.concat({name: fit.mean(until=15, **as_men) for name, fit in models.items()}).droplevel(1)
print(lost.round(2))

# %% [markdown]
# Of the first 15 years, men live nearly two fewer than women who are otherwise alike, and each
# model says much the same. The choice matters most for the hazard itself, and beyond the data.

# %%
plt.show()
