"""What robust errors need of risk sets: whether events recur, and the cluster of each row."""

from __future__ import annotations

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, counted, warn
from lexis.core.findings import Tally
from lexis.curves.risk_sets import RiskSets
from lexis.followup.columns import ID, SET
from lexis.followup.groups import member_codes
from lexis.followup.ids import warn_if_shared
from lexis.frames import Ref


def members(risk: RiskSets) -> np.ndarray:
    """Whose history each row is part of, from 0. A person has one in each matched set."""
    if SET not in risk.frame.columns:
        return risk.codes()
    return np.unique(member_codes(risk.frame)[risk.rows], return_inverse=True)[1]


def warn_of_shared_members(risk: RiskSets, member: np.ndarray, task: str) -> None:
    """Warn that errors which take `members` as independent count some persons several times."""
    if SET not in risk.frame.columns:
        return
    person = risk.codes()
    sets = np.bincount(person[np.unique(member, return_index=True)[1]])
    if tally := Tally.of(sets[person] > 1, lambda: risk.frame.series(ID).take(risk.rows)):
        warn(
            f"The matched sets share {counted(int((sets > 1).sum()), 'person')} ({tally.who}). "
            f"{task} counts them once in each set, which is right for estimates, but takes the "
            "copies as independent, so its errors and p-values may be too small. To allow for "
            "that, use kaplan_meier, cox, poisson or fine_gray with cluster='lex_id'."
        )


def warn_of_repeated_events(risk: RiskSets, stratum: np.ndarray, task: str, way_out: str) -> None:
    """Warn of model-based errors if a person has events in several sets, or in one stratum."""
    rows = risk.rows[risk.event]
    ids = risk.frame.series(ID).take(rows)
    if ids.is_unique:
        return
    events = pd.DataFrame({"id": ids.to_numpy(), "stratum": stratum[risk.event]})
    repeats, cause = events.duplicated().to_numpy(), "several events"
    if SET in risk.frame.columns:
        first_in_set = ~pd.Series(member_codes(risk.frame)[rows]).duplicated().to_numpy()
        if (shared := ids.duplicated().to_numpy() & first_in_set).any():
            repeats, cause = shared, "an event in several matched sets"
    if tally := Tally.of(repeats, ids):
        warn(
            f"Some persons have {cause} ({tally.who}). {task} takes those events as independent, "
            f"so its errors and p-values may be too small. {way_out}"
        )


def has_recurrences(risk: RiskSets, person: np.ndarray) -> bool:
    """Whether someone has several events in one group, so that events are not independent."""
    if person.max() + 1 == len(person):
        return False
    failures = np.sort(person[risk.event] * len(risk.keys) + risk.group[risk.event])
    return bool((failures[1:] == failures[:-1]).any())


def refuse_copies(risk: RiskSets) -> None:
    """Refuse a person's repeated rows. Ask this before giving another cause for an overlap."""
    rows = pd.DataFrame({"member": members(risk), "start": risk.start, "stop": risk.stop})
    copies = rows.duplicated().to_numpy()
    if tally := Tally.of(copies, lambda: risk.frame.series(ID).take(risk.rows)):
        raise LexisError(
            f"The same lex_id has the same times on {risk.scale!r} again in "
            f"{counted(tally.rows, 'row')} ({tally.who}). In a bootstrap sample, give each copy of "
            "a person a lex_id of its own. Otherwise remove the duplicates, or use a timescale "
            "that never restarts."
        )


def cluster_codes(risk: RiskSets, ref: Ref | None, person: np.ndarray) -> np.ndarray:
    """Each row's cluster, from 0: by the column `ref`, or else its `person`."""
    if ref is None:
        warn_if_shared(risk.frame)
        return person
    cluster = risk.codes(ref.column)
    if tally := Tally.of(cluster < 0, lambda: risk.frame.series(ID).take(risk.rows)):
        raise LexisError(
            f"{ref.label} is missing in {counted(tally.rows, 'row')} ({tally.who}). Fill it in, "
            "or remove those rows."
        )
    return cluster
