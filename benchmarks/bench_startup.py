"""How long a small job takes from a cold start, and once the kernels are cached."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.harness import report, timed

QUICKSTART = Path(__file__).resolve().parent.parent / "tutorials" / "01_quickstart.py"


def seconds(folder: str, *arguments: object, repeats: int = 5) -> float:
    settings = os.environ | {"NUMBA_CACHE_DIR": folder, "MPLBACKEND": "Agg"}
    command = [sys.executable, *map(str, arguments)]
    options = {"cwd": folder, "env": settings, "check": True, "capture_output": True}
    return timed(lambda: subprocess.run(command, **options), repeats, warm_up=False).seconds


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as cache:
        report("quickstart, first run", seconds(cache, QUICKSTART, repeats=1), "", " s")
        report("quickstart, later runs", seconds(cache, QUICKSTART), "", " s")
        ours, base = (
            seconds(cache, "-c", f"import {m}") for m in ("lexis", "pandas, polars, numba")
        )
        detail = f"{ours:.2f} s and {base:.2f} s"
        report("import lexis, over importing pandas, polars and numba", ours / base, detail)
