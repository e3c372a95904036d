"""`validate`: whether each person's rows make one unbroken history."""

from __future__ import annotations

import numpy as np
import pandas as pd

from lexis.followup.clocks import Gaps
from lexis.followup.cohort import Cohort, state_codes
from lexis.followup.columns import DURATION, FROM, ID, SET
from lexis.followup.slips import EARLIEST_AGE, is_age, years_as_ages
from lexis.frames import Frame
from lexis.frames.codes import encode

# Files round their times, and a fault of half a minute is not one that anyone needs to see.
_SLACK = 1e-6


def validate(cohort: Cohort) -> pd.DataFrame:
    """A row for each overlap, gap, jump of state, drift between timescales or bad time."""
    cohort.refuse_stacked("validate")
    frame = cohort.source.in_memory("validate")
    scale = always_running(cohort, frame)
    person = pd.factorize(frame.series(ID))[0]
    if SET in frame.columns:  # a person has a history in each matched set
        sets, names = pd.factorize(frame.series(SET), use_na_sentinel=False)
        person = person * len(names) + sets
    order = np.lexsort((frame.numbers(scale), person))
    person, start = person[order], frame.numbers(scale)[order]
    # A long row can overlap several later ones, so compare with the latest end so far.
    end = pd.Series(start + frame.numbers(DURATION)[order]).groupby(person).cummax().to_numpy()
    before, after = (codes[order] for codes in state_codes(frame, cohort.states))

    follows = person[1:] == person[:-1]
    distance = start[1:] - end[:-1]
    overlap = np.minimum(-distance, frame.numbers(DURATION)[order][1:])
    jump = (before[1:] != after[:-1]) & (distance >= -_SLACK)
    problems = {
        "overlap": (distance < -_SLACK, overlap),
        "gap": (distance > _SLACK, distance),
        "state jump": (jump, np.full(len(jump), np.nan)),
    }
    drifts = [np.abs(np.diff(frame.numbers(other)[order] - start)) for other in cohort.scales]
    drift = np.fmax.reduce(drifts, axis=0)
    problems["timescale drift"] = (drift > _SLACK, drift)

    places = {name: np.flatnonzero(follows & found) + 1 for name, (found, _) in problems.items()}
    sizes = [problems[name][1][at - 1] for name, at in places.items()]
    if ages := [frame.numbers(other)[order] for other in cohort.scales if is_age(other)]:
        youngest = np.fmin.reduce(ages, axis=0)
        places["negative age"] = np.flatnonzero(youngest < EARLIEST_AGE)
        sizes.append(-youngest[places["negative age"]])
    for other in cohort.scales:
        if 2 * (dated := years_as_ages(other, frame.numbers(other))).sum() > len(dated):
            places["year as age"] = np.flatnonzero(dated[order])
            sizes.append(frame.numbers(other)[order][places["year as age"]])
            break
    for other in cohort.scales:
        if (unknown := np.isnan(frame.numbers(other))).any():
            if (gaps := Gaps.of(cohort, other)).late:
                unknown &= encode(frame.series(FROM), gaps.doubtful) >= 0
            places[f"missing {other}"] = at = np.flatnonzero(unknown[order])
            sizes.append(frame.numbers(DURATION)[order[at]])
    rows = np.concatenate(list(places.values()))
    table = pd.DataFrame(
        {
            ID: frame.series(ID).take(order[rows]).reset_index(drop=True),
            "problem": pd.array(np.repeat(list(places), [*map(len, sizes)]), dtype=str),
            "row": order[rows],
            "scale": pd.array([scale] * len(rows), dtype=str),
            "at": start[rows],
            "size": np.concatenate(sizes),
        }
    )
    return table.sort_values([ID, "at"], kind="stable")


def always_running(cohort: Cohort, frame: Frame) -> str:
    """The first timescale with the fewest missing values, on which rows can be put in order."""
    return min(cohort.scales, key=lambda scale: int(np.isnan(frame.numbers(scale)).sum()))
