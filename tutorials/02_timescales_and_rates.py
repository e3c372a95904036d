# %% [markdown]
# # Did mortality rise, or did the cohort grow old?
#
# A synthetic register of 50,000 people is followed from 1995 to 2019. Its death rate climbs from
# one period to the next. We ask why, and check the answer against the rates that made the data:
# they rise by 9% with each year of age, triple after an illness, and ignore the calendar.

# %%
import matplotlib.pyplot as plt

import lexis

fu = lexis.datasets.simulate_register(50_000, seed=2).lexis.define(
    entry={"per": "entry"},
    exit={"per": "exit"},
    since={"age": "birth", "time": "entry"},
    status="dead",
    states={0: "Well", 1: "Dead"},
)
fu.lexis.plot.diagram("per", "age", color="sex", sample=100)

# %% [markdown]
# All life lines rise alike: a year on the calendar is a year of age. Splitting cuts a
# line where it crosses the grid. The person-years stay the same, and a death stays in the last row.
# `calendar=True` puts the breaks of the calendar on 1 January.

# %%
split = fu.lexis.split(age=lexis.every(5), per=lexis.every(5, calendar=True))
print(split.loc[split["lex_id"] == 1, ["per", "age", "lex_dur", "lex_to", "per_band", "age_band"]])
print(f"{fu['lex_dur'].sum():,.1f} years before and {split['lex_dur'].sum():,.1f} after")

# %% [markdown]
# For a table of rates there is no need to split: give the breaks to the table.

# %%
periods = [2000, 2005, 2010, 2015]  # time before the first break goes in the band -inf
crude = fu.lexis.rates(per=periods, unit=1000)
print(crude.round(1))
fu.lexis.plot.rates("per", "age", per=lexis.every(5, calendar=True), age=lexis.every(5))

# %% [markdown]
# The crude rate doubles. But the surface changes far more with age than with period, and its
# top fills up as the cohort ages. Standardising gives each period the same ages.

# %%
standard = fu.lexis.standardize("european2013", per=periods, bands=range(40, 85, 5), unit=1000)
print(standard.round(1))

# %% [markdown]
# Part of the rise remains. Everybody is well at entry, so the ill, who die sooner, pile up over the
# years. A model with both age and the illness should leave nothing to the calendar.

# %%
fu = fu.lexis.cut("illness", "Ill", scale="per")
fit = fu.lexis.poisson("I(age - 60) + I((per - 2010) / 10) + sex + lex_from", integrate=True)
print(fit.table().round(3))

# %% [markdown]
# It does: the rate ratio per decade is 1, and those of age, sex and illness are the true 1.094, 1.5
# and 3, within their limits.
#
# ## Period analysis
#
# What ten-year survival do the latest rates imply? Those who entered lately have not been followed
# that long. Period analysis keeps only the follow-up inside a recent window, whenever people
# entered, and each joins the risk set at the time since entry that they have reached by then.

# %%
recent = fu.lexis.restrict(per=(2013, 2018)).lexis.kaplan_meier("time", by="sex")
print(recent.at([5, 10]).round(3))
print(fu.lexis.kaplan_meier("time", by="sex").at([5, 10]).round(3))

# %% [markdown]
# The two agree, as they should where nothing changes with the calendar. Where prognosis improves,
# the period estimate is the higher and the more up to date.

# %%
plt.show()
