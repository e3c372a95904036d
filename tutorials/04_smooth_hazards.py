# %% [markdown]
# # Does women's advantage in lung cancer last?
#
# Among 228 patients with advanced lung cancer, women lived longer than men. We estimate the
# difference in three ways, and ask whether one hazard ratio describes it. Time is in days.

# %%
import matplotlib.pyplot as plt
import numpy as np

import lexis

patients = lexis.datasets.load("lung").replace({"sex": {1: "Men", 2: "Women"}})
fu = patients.lexis.define(exit={"day": "time"}, status="status", states={1: "Alive", 2: "Dead"})

# %% [markdown]
# Kaplan-Meier assumes nothing about the shape of the hazard, and neither does Cox's model.

# %%
km = fu.lexis.kaplan_meier(by="sex")
print(km)
print(fu.lexis.logrank("sex"))
cox = fu.lexis.cox("age + sex")
print(cox.table().round(4))

# %% [markdown]
# Median survival is 270 days for men and 426 for women, and the hazard ratio is 0.60.
#
# A Poisson model with a spline gives nearly the same ratio, and the hazard itself, which Cox's
# model leaves out. With `integrate=True` it needs no split.

# %%
knots = [0, 25, 75, 150, 250, 500, 1000]
smooth = fu.lexis.poisson("ns(day, knots=knots) + age + sex", integrate=True)
print(smooth.table().tail(2).round(4))

days = np.arange(0, 801, 10)
figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.8), layout="constrained")
km.plot(bands=False, times=range(0, 801, 200), ax=left)
start = {"day": 0, "age": 62, "sex": ["Men", "Women"]}
smooth.plot("survival", start, after=days, label="Spline", line={"linestyle": "--"}, ax=left)
settings = lexis.grid(day=days, age=62, sex=["Men", "Women"])
smooth.plot("rate", settings, unit=1000, time_unit="days", ax=right)

# %% [markdown]
# ## Are the hazards proportional?
#
# Both models hold the ratio constant. The Schoenfeld residuals show whether it drifts, and
# `ph_test` tests that. We add the physician's Karnofsky score, which was rated once, at the start;
# one patient has none.

# %%
scored = fu.dropna(subset="ph.karno").assign(karnofsky=lambda d: d["ph.karno"] / 10)
cox = scored.lexis.cox("age + sex + karnofsky")
print(cox.ph_test().round(3))

# %% [markdown]
# The evidence against a constant effect of sex is weak (p = 0.08). The score is another matter. Let
# its effect change with time, in both kinds of model.

# %%
varying = scored.lexis.cox(
    "age + sex + karnofsky", time_varying={"karnofsky": lambda day: day / 365}
)
print(varying.ratio({"karnofsky": 9}, {"karnofsky": 8}, at={"day": [30, 180, 365]}).round(2))

fading = scored.lexis.poisson(
    "ns(day, knots=knots) + age + sex + karnofsky + karnofsky:ns(day, knots=[25, 250, 700])",
    integrate=True,
)
print(fading.ratio({"day": [30, 180, 365], "karnofsky": 9}, {"karnofsky": 8}).round(2))

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
cox.plot("schoenfeld", "karnofsky", ax=left)
fading.plot("ratio", {"day": days, "karnofsky": 9}, {"karnofsky": 8}, ax=right)

# %% [markdown]
# Ten more points on the score lower the hazard by about 30% in the first month, and hardly at all
# after a year: a rating from the start says less and less about the patient's present state.

# %%
plt.show()
