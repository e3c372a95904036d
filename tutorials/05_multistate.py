# %% [markdown]
# # How likely is MGUS to become cancer, and how many years does that cost?
#
# Patients with MGUS may progress to a plasma cell malignancy (PCM), or die first. Progression is a
# time-dependent state, and death competes with it.

# %%
import matplotlib.pyplot as plt
import numpy as np

import lexis

fu = lexis.datasets.load("mgus2").lexis.define(
    entry={"time": 0, "age": lambda d: d["age"] + 0.5},
    duration=lambda d: d["futime"] / 12,
    status="death",
    states={0: "MGUS", 1: "Dead"},
)
# Progression in the month of exit comes half a month before it.
progression = fu["ptime"].clip(upper=fu["futime"] - 0.5).where(fu["pstat"] == 1) / 12
fu = fu.lexis.cut(progression, "PCM", scale="time", new_scale="since_pcm", split_states=True)
fu.lexis.plot.boxes()

# %% [markdown]
# ## A time-dependent state
#
# Those who progress had to live long enough to do so. Classing them as "ever progressed" from
# diagnosis credits the cancer with those years. The cut gives each year to its own state.

# %%
deaths = ["Dead", "Dead(PCM)"]
print(fu.lexis.cox("pstat + sex", scale="age", to=deaths).table().round(2))
print(fu.lexis.cox("lex_from + sex", scale="age", to=deaths).table().round(2))

# %% [markdown]
# The wrong analysis finds a hazard ratio of 1.4. The right one finds that progression multiplies
# mortality by five.
#
# ## Competing risks
#
# Kaplan-Meier treats the dead as if they could still progress. Aalen-Johansen does not.

# %%
observed = fu.lexis.aalen_johansen("time")
at_20 = observed.at(20).set_index("state")["probability"]
naive = 1 - fu.lexis.kaplan_meier("time", to="PCM", from_="MGUS").at(20)["survival"].item()
print(f"Progressed by 20 years: {at_20['PCM'] + at_20['Dead(PCM)']:.1%}; naively {naive:.1%}")

# %% [markdown]
# One patient in ten progresses within 20 years, and not one in five.
#
# ## A model of all the transitions
#
# Fit a rate to each arrow. After progression, mortality may depend on the time since then.

# %%
fits = {
    ("MGUS", "PCM"): "time + ns(age, df=2) + sex",
    ("MGUS", "Dead"): "ns(time, knots=[0, 0.5, 2, 15]) + ns(age, df=2) + sex",
    ("PCM", "Dead(PCM)"): "ns(since_pcm, df=2) + age + sex",
}
fits = {
    (source, target): fu.lexis.poisson(formula, from_=source, to=target, integrate=True)
    for (source, target), formula in fits.items()
}
model = lexis.Multistate(fits, clocks={"since_pcm": "PCM"})
start = {"lex_from": "MGUS", "time": 0, "age": 60, "sex": "F"}

figure, (left, right) = plt.subplots(1, 2, figsize=(12, 4.2), layout="constrained")
observed.plot(ax=left).set(title="All patients, observed", xlim=(0, 30))
model.plot(start, np.linspace(0, 30, 61), n=20_000, ax=right).set_title("A woman of 60, modelled")

# %% [markdown]
# The area of each state is the time that she can expect to spend in it. What would she gain if
# nobody progressed? Leave that transition out, and suppose that the other rates stay the same.

# %%
years = model.sojourn(start, until=30, n=20_000)
print(years[["state", "sojourn", "lower", "upper", "mc_error"]].round(2))
spared = lexis.Multistate({("MGUS", "Dead"): fits["MGUS", "Dead"]}).sojourn(start, until=30)
alive = years.loc[years["state"].isin(["MGUS", "PCM"]), "sojourn"].sum()
print(f"Years lost to progression before age 90: {spared['sojourn'].iloc[0] - alive:.1f}")

# %% [markdown]
# Progression is deadly but rare, so on average it costs her about two years.

# %%
plt.show()
