"""From Parquet to SMRs by sex and age band, on lazy polars and on a Dask cluster.

Each run has a process of its own, so that its peak memory is its own.
"""

from __future__ import annotations

import multiprocessing
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import lexis
from benchmarks.harness import Timing, agree, report, resident_megabytes, timed
from benchmarks.workload import AGES, YEARS, follow_up, population, register

FILE_PERSONS = 1_000_000
RATES = lexis.RateTable(population(), scales=["age", "per"], by="sex")

Run = tuple[Timing, float]


def smr(cohort: Any) -> np.ndarray:
    table = follow_up(cohort).lexis.smr(RATES, by="sex", age=lexis.every(10))
    return table["smr"].to_numpy()


def on_lazy_polars(files: list[Path]) -> Run:
    smr(pl.read_parquet(files[0], n_rows=1000))
    return timed(lambda: smr(pl.scan_parquet(files)), 1, warm_up=False), resident_megabytes()


def on_dask(files: list[Path]) -> Run:
    import dask.dataframe as dd
    from distributed import Client, LocalCluster

    import lexis.dask  # noqa: F401

    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **options) as cluster, Client(cluster) as client:
        smr(dd.read_parquet(files[:2]))
        timing = timed(lambda: smr(dd.read_parquet(files)), 1, warm_up=False)
        return timing, max(client.run(resident_megabytes).values())


def split_to_disk(files: list[Path]) -> Run:
    target = files[0].with_name("split.parquet")

    def task() -> int:
        follow_up(pl.scan_parquet(files)).lexis.split(age=AGES, per=YEARS).sink_parquet(target)
        return pl.scan_parquet(target).select(pl.len()).collect().item()

    return timed(task, 1, warm_up=False), resident_megabytes()


def alone(task: Callable[[list[Path]], Run], files: list[Path]) -> Run:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(task, files).result()


def main(folder: Path) -> None:
    files = [folder / f"{number:02}.parquet" for number in range(30)]
    for seed, file in enumerate(files):
        register(FILE_PERSONS, seed).to_parquet(file, row_group_size=250_000)
    answers = [smr(pl.read_parquet(files[:3])), None]
    for name, task in (("lazy polars", on_lazy_polars), ("Dask, per worker", on_dask)):
        runs = [alone(task, files[:millions]) for millions in (3, 30)]
        for size, (millions, (timing, peak)) in enumerate(zip((3, 30), runs, strict=True)):
            if answers[size] is not None:
                agree(timing.value, answers[size], 1e-10)
            answers[size] = timing.value
            label = f"SMRs of {millions} million persons, {name}: peak memory"
            report(label, peak, f"{timing.seconds:.3g} s", " MB", at_most=2000)
        growth = runs[1][0].seconds / runs[0][0].seconds / 10
        report("  time per person, 30 million over 3 million", growth, "1 is linear")
    timing, peak = alone(split_to_disk, files[:3])
    detail = f"{timing.value:,} rows in {timing.seconds:.3g} s"
    report("split of 3 million persons, Parquet to Parquet: peak memory", peak, detail, " MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
