# %% [markdown]
# # SMRs for a register that does not fit in memory
#
# Does an illness raise mortality as much at 85 as at 55? A national register answers such questions
# precisely, but it comes as a folder of files. This synthetic one has 400,000 people; raise `FILES`
# to try more. Its true death rate is three times as high after the illness, at any age.

# %%
import tempfile
from pathlib import Path
from typing import Any

import polars as pl

import lexis

FILES = 4
scratch = tempfile.TemporaryDirectory()
folder = Path(scratch.name)
for number in range(FILES):
    part = lexis.datasets.simulate_register(100_000, seed=number).drop(columns="id")
    part.to_parquet(folder / f"register_{number}.parquet")

us = lexis.read_rates(lexis.datasets.path("us_mortality"))


# %% [markdown]
# Write the analysis once. It takes a pandas, polars, lazy polars or Dask frame. The US rates end
# with 2014, and `outside="nearest"` carries them on.


# %%
def follow_up(register: Any) -> Any:
    return register.lexis.define(
        entry={"per": "entry"},
        exit={"per": "exit"},
        since={"age": "birth"},
        status="dead",
        states={0: "Well", 1: "Dead"},
    ).lexis.cut("illness", "Ill", scale="per")


def smrs(register: Any) -> Any:
    return follow_up(register).lexis.smr(us, by="lex_from", age=[40, 60, 80], outside="nearest")


# %% [markdown]
# ## Lazy polars
#
# `scan_parquet` reads nothing yet. lexis takes the rows in batches and adds up their tables.

# %%
register = pl.scan_parquet(folder / "register_*.parquet")
streamed = smrs(register)
print(streamed.select("lex_from", "age_band", "observed", "smr", "lower", "upper"))

# %% [markdown]
# In each band of age, the SMR of the ill is about three times that of the well.
#
# A model could take the stream itself, at one reading per Newton step. Where all covariates are
# groups, it is quicker to tabulate once and fit the table.

# %%
table = follow_up(register).lexis.tabulate(["lex_from", "sex"], age=lexis.every(1))
main = lexis.poisson(table, "age_band + sex + lex_from")
print(main.table().round(3))
print(lexis.lr_test(main, lexis.poisson(table, "age_band * lex_from + sex")))

# %% [markdown]
# The rate ratio is the true 3, and there is no sign that it changes with age.
#
# Split rows can go from disk to disk, however many there are.

# %%
follow_up(register).lexis.split(age=lexis.every(5)).sink_parquet(folder / "split.parquet")
print(pl.scan_parquet(folder / "split.parquet").lexis.summary())

# %% [markdown]
# ## Dask
#
# This part needs the extra: `pip install ".[dask]"`. It runs on Dask's threads; with a
# `distributed` client open it would run on that cluster, as docs/large-data.md shows.

# %%
import dask.dataframe as dd

import lexis.dask

partitioned = smrs(dd.read_parquet(folder / "register_*.parquet"))
print(partitioned[["lex_from", "age_band", "observed", "smr"]])
scratch.cleanup()
