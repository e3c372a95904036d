"""Timing, peak memory, the R peers, and the lines of the report."""

from __future__ import annotations

import ctypes
import gc
import shutil
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from lexis.kernels import runtime

runtime._patience = 0.0  # so that the kernels are loaded by the first run, and not by a timed one

_R_FOLDER = Path(__file__).parent / "r"


@dataclass(frozen=True)
class Timing:
    seconds: float
    value: Any


def timed(task: Callable[[], Any], repeats: int = 5, warm_up: bool = True) -> Timing:
    """The median time of several warm runs, and the last result."""
    value = task() if warm_up else None
    seconds = []
    for _ in range(repeats):
        value = None  # so that two results are never held at once
        gc.collect()
        begun = time.perf_counter()
        value = task()
        seconds.append(time.perf_counter() - begun)
    return Timing(statistics.median(seconds), value)


def resident_megabytes(field: str = "VmHWM") -> float:
    """This process's peak (VmHWM) or present (VmRSS) resident memory. Linux only."""
    status = Path("/proc/self/status").read_text()
    return int(status.partition(f"{field}:")[2].split()[0]) * 1024 / 1e6


def extra_megabytes(task: Callable[[], Any]) -> float:
    """How far resident memory rises during `task`, its result included. Linux only."""
    # Hand freed pages back first, or the task could reuse them unseen.
    gc.collect()
    pa.default_memory_pool().release_unused()
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    before = resident_megabytes("VmRSS")
    task()
    return resident_megabytes() - before


def megabytes(frame: pd.DataFrame) -> float:
    return frame.memory_usage(deep=True).sum() / 1e6


def run_r(script: str, *arguments: object, **tables: pd.DataFrame) -> dict[str, Timing]:
    """Run benchmarks/r/<script> on `tables`, and give what it reports, by name."""
    if shutil.which("Rscript") is None:
        raise SystemExit("The peers need R: apt-get install r-cran-epi r-cran-popepi")
    with tempfile.TemporaryDirectory() as folder:
        for name, table in tables.items():
            pyarrow.csv.write_csv(pa.table(table.reset_index(drop=True)), f"{folder}/{name}.csv")
        sources = [f"source('{_R_FOLDER / name}')" for name in ("common.R", script)]
        command = ["Rscript", "-e", ";".join(sources), folder, *map(str, arguments)]
        output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    lines = [line.split() for line in output.splitlines() if line.startswith("RESULT")]
    return {line[1]: Timing(float(line[2]), np.array(line[3:], float)) for line in lines}


def agree(ours: Any, theirs: Any, tolerance: float = 1e-8) -> None:
    """Stop unless both sides gave the same answer: a ratio of times means nothing otherwise."""
    np.testing.assert_allclose(ours, theirs, rtol=tolerance)


def report(
    task: str,
    figure: float,
    detail: str,
    unit: str = "x",
    at_least: float | None = None,
    at_most: float | None = None,
) -> None:
    """Print one figure, with its target if it has one."""
    target = ""
    if at_least is not None:
        target = f">= {at_least:g}{unit} {'met' if figure >= at_least else 'MISSED'}"
    if at_most is not None:
        target = f"<= {at_most:g}{unit} {'met' if figure <= at_most else 'MISSED'}"
    shown = f"{figure:.3g}" if figure < 100 else f"{figure:,.0f}"
    print(f"{task:<66} {shown + unit:>9}  {target:<18} {detail}", flush=True)


def compare(task: str, ours: Timing, peer: str, theirs: Timing, target: float | None) -> None:
    """Print how many times faster than a peer lexis is."""
    detail = f"lexis {ours.seconds:.3g} s, {peer} {theirs.seconds:.3g} s"
    report(f"{task} vs {peer}", theirs.seconds / ours.seconds, detail, at_least=target)
