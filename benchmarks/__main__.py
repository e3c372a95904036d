"""Run the benchmarks, each in a process of its own: python -m benchmarks [name ...]"""

import argparse
import subprocess
import sys
from pathlib import Path

names = sorted(
    path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py")
)
parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("name", nargs="*", help=f"among {', '.join(names)}; by default, all")
chosen = parser.parse_args().name or names
if unknown := set(chosen) - set(names):
    parser.error(f"no benchmark is called {', '.join(sorted(unknown))}")

failed = False
for name in chosen:
    print(f"\n== {name}", flush=True)
    failed |= subprocess.call([sys.executable, "-m", f"benchmarks.bench_{name}"]) != 0
sys.exit(failed)
