"""A checked Lexis frame together with what it holds: the first argument of every verb."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import or_
from typing import Any, Self

import numpy as np

from lexis.core.errors import LexisError, listed, suggestion, warn
from lexis.core.findings import Findings
from lexis.followup.accruing import Exposure, advanced, read_exposures
from lexis.followup.census import Census, take_census
from lexis.followup.columns import CASE, DURATION, EXPECTED, FROM, ID, SET, TO, TRANSITION, band
from lexis.followup.copies import warn_of_copies
from lexis.followup.samples import Sample
from lexis.frames import Edit, Frame, Ref, Source, wrap
from lexis.frames.codes import encode
from lexis.times.units import Axis, named_unit


@dataclass(frozen=True)
class Cohort:
    """The rows of a Lexis frame, and the facts that hold across all their batches.

    Functions that run on batches must not refer to the cohort, which would send its source
    along to every worker: hand them `states`, `scales` or an `Outcome`.
    """

    source: Source
    scales: tuple[str, ...]
    states: tuple[str, ...]
    census: Census

    @classmethod
    def of(cls, native: Any) -> Self:
        """Check a user's frame."""
        source = wrap(native)
        census = take_census(source)
        (text,) = census.scale_texts
        scales = tuple(text.split(","))
        warn_of_copies(source, census, scales)
        return cls(source, scales, _order_states(census), census)

    @property
    def rows(self) -> int:
        return self.census.moves.total()

    @cached_property
    def sample(self) -> Sample:
        """The rows on which the checks of this call are made."""
        bands = [band(scale) for scale in self.scales if band(scale) in self.source.columns]
        return Sample(self.source, self.rows, [DURATION, FROM, TO, *self.scales, *bands])

    @property
    def stacked(self) -> bool:
        return TRANSITION in self.source.columns

    @property
    def sampled(self) -> bool:
        """Whether the rows are the case-control sets of `sample_controls`."""
        return CASE in self.source.columns

    @property
    def exposures(self) -> tuple[Exposure, ...]:
        """Those in `lex_exposures` of which the frame still has a column."""
        columns, named = set(self.source.columns), read_exposures(self.census.exposure_texts)
        return tuple(each for each in named if columns.intersection([*each.slopes, *each.moving]))

    @property
    def moving(self) -> set[str]:
        """The columns that hold only at the start of each row."""
        return set(self.scales).union(*(each.moving for each in self.exposures))

    @property
    def transient(self) -> tuple[str, ...]:
        """The states with follow-up time."""
        occupied = {state for state, _ in self.census.moves}
        return tuple(state for state in self.states if state in occupied)

    @property
    def endings(self) -> set[str]:
        """The states that someone enters, and in which follow-up always ends."""
        return {to for _, to in self.transitions}.difference(self.transient)

    @property
    def transitions(self) -> list[tuple[str, str]]:
        """The changes of state that occur, in the order of the states."""
        moves = [move for move in self.census.moves if move[0] != move[1]]
        return sorted(moves, key=lambda move: tuple(map(self.states.index, move)))

    @property
    def stacked_transitions(self) -> dict[str, tuple[str, str]]:
        """The values of `lex_transition` that occur, in order, with their two states."""
        found = {
            label: (state, label.removeprefix(f"{state}->"))
            for state, label in self.census.transitions
        }
        rank = {state: at for at, state in enumerate(self.states)}
        order = _agreed(self.census.declared_transitions) or sorted(
            found, key=lambda label: [rank.get(state, len(rank)) for state in found[label]]
        )
        return {label: found[label] for label in order if label in found}

    def origins(self, transitions: Sequence[str] | None) -> dict[str, str]:
        """The state that each of some stacked transitions leaves."""
        return {label: self.stacked_transitions[label][0] for label in transitions or ()}

    @property
    def label_orders(self) -> dict[str, Sequence[str]]:
        """The order of the labels in each column of states, which a file may have lost."""
        return {FROM: self.states, TO: self.states, TRANSITION: [*self.stacked_transitions]}

    def scale(self, name: str | None, argument: str = "scale") -> str:
        """Check the name of a timescale; None stands for the only one."""
        if name is None and len(self.scales) > 1:
            raise LexisError(
                f"The frame has the timescales {listed(self.scales)}: name one with {argument}=."
            )
        if name is not None and name not in self.scales:
            raise LexisError(
                f"{name!r} is not a timescale of this frame.{suggestion(name, self.scales)} "
                f"Its timescales are {listed(self.scales)}."
            )
        return self.scales[0] if name is None else name

    def axis(self, scale: str) -> Axis:
        """A timescale with its range, to check the times that are given on it."""
        in_years = self.census.has_calendar and named_unit(self.scales) == "years"
        return Axis(scale, self.census.extents.get(scale), in_years)

    def bind(self, value: Any, role: str, *, literal: bool = False) -> tuple[Self, Ref]:
        """`Source.bind` on the cohort's rows."""
        source, ref = self.source.bind(value, role, literal=literal)
        return replace(self, source=source), ref

    def refuse_stacked(self, verb: str) -> None:
        """Refuse a verb that needs each piece of follow-up once."""
        if self.stacked:
            raise LexisError(
                f"{verb} cannot follow stack, which copies each row once per transition. "
                f"Call {verb} first, and stack last."
            )

    def refuse_sampled(self) -> None:
        """Refuse case-control sets, whose rows are moments."""
        if self.sampled:
            raise LexisError(
                "These are the sets of sample_controls, which hold no person-time, and in which "
                f"cases are far commoner than in the cohort. Fit them with cox(..., strata={SET!r})"
                ". For all else, use the cohort."
            )

    def for_reshaping(self, verb: str) -> Self:
        """The cohort without the columns that would be wrong for rows with other limits."""
        source = self.source
        if EXPECTED in source.columns:
            warn(
                f"{verb} changes the rows, so their {EXPECTED} no longer holds and is removed. "
                f"Call expected after {verb}."
            )
            source = source.without(EXPECTED)
        for name in self.check_exposures(verb, "they are removed"):
            source = source.without(name)
        return replace(self, source=source)

    def check_exposures(self, verb: str, fate: str) -> list[str]:
        """Warn of exposures that cannot follow a new start. Return the columns with no slope."""
        source, stranded = self.source, []
        for each in self.exposures:
            stale = [name for name in each.moving if name in source.columns]
            if stale and (lost := each.lost_slopes(source.empty())):
                warn(
                    f"{verb} changes the rows, and cannot bring {listed(stale)} up to date without "
                    f"the intensity in {listed(lost)}, so {fate}. Keep that column as "
                    "add_exposure made it."
                )
                stranded += stale
            elif stale:
                columns = [ID, DURATION, *self.scales, *each.slopes, *stale]
                if edited := source.reduce(partial(each.edited, self.scales), or_, columns):
                    warn(
                        f"{verb} brings {listed(sorted(edited))} up to date by the intensity in "
                        f"{each.name!r}, but they do not agree with that, so the result is wrong. "
                        "Keep the columns as add_exposure made them, and compute your own under "
                        "other names, after the last split or cut."
                    )
        return stranded

    def reshape(
        self,
        edit: Callable[[Frame], Edit],
        report: Callable[[Findings], None] | None = None,
        added_rows: float = 0,
    ) -> Source:
        """`Source.transform` after `for_reshaping`, for an edit that gives rows new starts."""
        exposures, scales = self.exposures, self.scales
        source = self.source.ready_to_grow(self.rows, 1 + added_rows / max(self.rows, 1))
        return source.transform(lambda rows: advanced(rows, edit(rows), exposures, scales), report)


def state_codes(frame: Frame | Sample, states: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """`lex_from` and `lex_to` as positions in `states`, in new arrays."""
    return encode(frame.series(FROM), states), encode(frame.series(TO), states)


def _agreed(declared: frozenset[tuple[str, ...] | None]) -> tuple[str, ...] | None:
    return next(iter(declared)) if len(declared) == 1 else None


def _order_states(census: Census) -> tuple[str, ...]:
    """The categories' order or, where the frame has lost it, the order in which people move."""
    declared = _agreed(census.declared_states)
    if declared is not None:
        return declared
    staying: Counter[str] = Counter()
    for (state, _), rows in census.moves.items():
        staying[state] += rows
    changes = [move for move in census.moves if move[0] != move[1]]
    ordered: list[str] = []
    while staying:
        entered = {to for state, to in changes if state in staying}
        ordered.append(min(staying, key=lambda state: (state in entered, -staying[state], state)))
        del staying[ordered[-1]]
    return (*ordered, *sorted({to for _, to in changes} - set(ordered)))
