"""Reading a cohort's CSV file, against pandas' pyarrow reader; and reading text dates."""

from __future__ import annotations

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl

import lexis
from benchmarks.harness import agree, compare, extra_megabytes, report, timed
from benchmarks.workload import register

MILLION = 1_000_000
DATES = ["dob", "doe", "dox", "doill"]


def write_cohort(path: Path, millions: int, **dialect: object) -> None:
    """The register with ids and real dates, a million persons at a time."""
    cohort = register(MILLION)
    part = pl.from_pandas(cohort.assign(**{name: lexis.to_date(cohort[name]) for name in DATES}))
    part = part.with_columns(pl.col(DATES).cast(pl.Date), pl.col("bmi").round(1))
    with path.open("wb") as file:
        for at in range(millions):
            ids = pl.int_range(at * MILLION + 1, (at + 1) * MILLION + 1).alias("id")
            part.select(ids, pl.all()).write_csv(file, include_header=at == 0, **dialect)


def totals(frame: pd.DataFrame) -> list[float]:
    years = [np.nansum(lexis.decimal_year(frame[name])) for name in DATES]
    return [*years, *frame[["id", "dead", "exposed", "bmi"]].sum(), (frame["sex"] == "F").sum()]


def main(path: Path) -> None:
    # By default pandas makes a Python object of each date; with Arrow types it converts nothing.
    ours = partial(lexis.read_table, path)
    peers = {
        "read_csv(engine='pyarrow')": partial(pd.read_csv, path, engine="pyarrow"),
        "the same, Arrow types": partial(
            pd.read_csv, path, engine="pyarrow", dtype_backend="pyarrow"
        ),
    }
    seconds, memory = {}, {}
    for millions, repeats in ((1, 5), (10, 3)):
        write_cohort(path, millions)
        memory[millions] = extra_megabytes(ours)
        timing = timed(ours, repeats)
        seconds[millions], answer = timing.seconds, totals(timing.value)
        del timing
        for name, peer in peers.items():
            theirs = timed(peer, repeats, warm_up=False)
            agree(answer, totals(theirs.value))
            detail = f"lexis {seconds[millions]:.3g} s, pandas {theirs.seconds:.3g} s"
            ratio, target = seconds[millions] / theirs.seconds, 1.5 if "engine" in name else None
            report(f"read_table, {millions}M rows: time over {name}", ratio, detail, at_most=target)
            del theirs
    for what, figures, unit in (("time", seconds, "s"), ("peak memory", memory, "MB")):
        detail = f"{figures[1]:.4g} {unit} and {figures[10]:.4g} {unit}"
        report(f"read_table: {what}, 10M rows over 1M", figures[10] / figures[1], detail)

    write_cohort(path, 1, separator=";", decimal_comma=True, date_format="%d.%m.%Y")

    def by_hand() -> pd.DataFrame:
        frame = pd.read_csv(path, engine="pyarrow", sep=";", decimal=",")
        return frame.assign(**{n: pd.to_datetime(frame[n], format="%d.%m.%Y") for n in DATES})

    timing, theirs = timed(ours, 3), timed(by_hand, 1, warm_up=False)
    agree(totals(timing.value), totals(theirs.value))
    compare("read_table, 1M rows with 31.12.1999 and 1,5", timing, "pandas", theirs, None)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder) / "cohort.csv")
