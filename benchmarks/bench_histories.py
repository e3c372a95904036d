"""`cut_events` beside Epi's rcutLexis, with five events a person."""

from __future__ import annotations

import sys

import numpy as np
import pandas as pd

from benchmarks.harness import agree, compare, run_r, timed
from benchmarks.workload import follow_up, register

EVENTS_EACH = 5


def events_of(cohort: pd.DataFrame) -> pd.DataFrame:
    """Moves back and forth between two states during follow-up, in no order."""
    random = np.random.default_rng(2)
    share = (
        np.arange(EVENTS_EACH) + random.uniform(0.1, 0.9, (len(cohort), EVENTS_EACH))
    ) / EVENTS_EACH
    entry, exit = (cohort[[column]].to_numpy() for column in ("doe", "dox"))
    columns = {
        "lex_id": np.repeat(np.arange(1, len(cohort) + 1), EVENTS_EACH),
        "per": (entry + share * (exit - entry)).ravel(),
        "state": np.tile(np.resize(["A", "B"], EVENTS_EACH), len(cohort)),
    }
    return pd.DataFrame(columns).sample(frac=1, random_state=1)


def main(persons: int) -> None:
    cohort = register(persons)
    fu, events = follow_up(cohort), events_of(cohort)
    ours = timed(lambda: fu.lexis.cut_events(events, state="state", scale="per"))
    peer = run_r("histories.R", cohort=cohort, events=events)["cut_events"]
    cut = ours.value
    agree([len(cut), cut["lex_dur"][cut["lex_from"] == "A"].sum()], peer.value)
    task = f"cut_events, {persons:,} persons, {len(events):,} events,"
    compare(task, ours, "Epi rcutLexis", peer, 50)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100_000)
