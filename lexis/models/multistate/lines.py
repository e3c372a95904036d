"""Life lines: covariates that stay as they are, and timescales that advance together."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, counted, listed, warn
from lexis.core.labels import find_states
from lexis.followup.columns import FROM, SCALES
from lexis.followup.slips import is_age
from lexis.formula.rows import require_columns, take_rows, with_columns
from lexis.frames.codes import factorize
from lexis.models.multistate.network import Network
from lexis.models.multistate.rates import Rate
from lexis.models.newdata import read_clock
from lexis.models.prediction.hazard import ClosedForm
from lexis.models.prediction.starts import check_clocks, warn_of_exits, warn_of_origin


@dataclass(frozen=True)
class Target:
    """What is wanted at each time."""

    sojourn: bool
    """The integrals of the probabilities, and not these themselves."""
    members: np.ndarray
    """By state and column of the result, 1 if that column counts the state."""


@dataclass(frozen=True)
class Lines:
    """Persons at time 0. A simulation changes `state` and `origin` in place as they move on."""

    network: Network
    covariates: pd.DataFrame
    row: np.ndarray
    """Each line's row of `covariates`."""
    state: np.ndarray
    origin: Mapping[str, np.ndarray]
    """Each timescale's value, less the time. Missing while a clock has not started."""

    @classmethod
    def of(cls, network: Network, start: pd.DataFrame, role: str = "start") -> Self:
        """Check the user's starting points."""
        state = _read_states(network, start, role)
        rates = [network.rates[r] for r in network.ahead(np.unique(state).tolist())]
        _check_undeclared(network, np.unique(state).tolist())
        origins, given = network.origins(state).items(), [*start.columns, *network.clocks]
        start = with_columns(
            start, {s: np.full(len(start), at) for s, at in origins if s not in start}
        )
        needed = dict.fromkeys(c for rate in rates for c in rate.columns)
        require_columns(start, [c for c in needed if c not in network.clocks], role)
        any(warn_of_exits(rate.hazard, start, [*needed, *network.scales]) for rate in rates)
        for rate in rates:
            scales = [scale for scale in rate.hazard.scales if scale not in network.clocks]
            check_clocks(rate.hazard.extents, scales, start, role)
        own = str(start[SCALES].iloc[0]).split(",") if SCALES in start else []
        origin = {
            scale: _read_origin(start, scale, role)
            for scale in (*network.scales, *own)
            if scale in start or scale in network.clocks
        }
        for scale, values in origin.items():
            if scale in network.clocks:
                _settle_clock(network, scale, values, state, scale in needed, role)
            elif scale in needed and np.isnan(values).any():
                raise LexisError(
                    f"{scale} is missing in {counted(np.isnan(values).sum(), 'row')} of {role}. "
                    f"Give it a value or, if it starts on entry to a state, say so with "
                    f"Multistate(fits, clocks={{{scale!r}: state}})."
                )
        _warn_of_later_scales(network, np.unique(state).tolist(), origin)
        covariates = start[[column for column in needed if column not in origin]]
        for rate in rates:
            meant = rate.hazard.as_meant(with_columns(covariates, origin))
            origin = {scale: np.array(meant[scale]) for scale in origin}
        lines = cls(network, covariates, np.arange(len(start)), state, origin)
        for transition in lines.ahead:
            rate, leaving = network.rates[transition], state == network.source[transition]
            points = lines.start_of(rate)
            # Only the hazard knows which gaps it can bear, and which strata it has.
            if rate.hazard.stepwise:
                if all(map(network.is_markov, np.unique(state))):
                    rate.hazard.starts(points, role)
            elif points[rate.hazard.covariates].isna().to_numpy().any():
                rate.hazard.starts(points.fillna(dict.fromkeys(rate.hazard.scales, 0.0)), role)
            if leaving.any():
                rate.hazard.warn_of_early(points[leaving])
                warn_of_origin(rate.hazard, given, role=role)
            rate.warn_of_codes(points)
        for scale in network.clocks.keys() & needed.keys():
            lines._warn_of_clock(scale, role)
        return lines

    def _warn_of_clock(self, scale: str, role: str) -> None:
        """Hold the states in which the lines can have a clock running, or not, to the data's."""
        network, starts = self.network, self.network.clocks[scale].starts
        waits = np.isnan(self.origin[scale])
        waiting, running = (set(np.unique(self.state[some]).tolist()) for some in (waits, ~waits))
        for transition in self.ahead * len(network.states):
            source, target = int(network.source[transition]), int(network.target[transition])
            if source in running or transition in starts:
                running.add(target)
            if source in waiting and transition not in starts:
                waiting.add(target)
        way_out = f"Name the state that starts it in clocks=, or correct {scale} in {role}."
        for transition in self.ahead:
            rate, source = network.rates[transition], network.source[transition]
            values = [0.0] * (source in running) + [np.nan] * (source in waiting)
            data = pd.DataFrame({FROM: rate.move[0], scale: values})
            rate.hazard.warn_of_clocks(data, f"the rate of {rate.label}", way_out)

    @cached_property
    def ahead(self) -> list[int]:
        """The transitions that any of the lines may make from its first state."""
        return self.network.ahead(np.unique(self.state).tolist())

    @property
    def kinds(self) -> tuple[list[int], list[int]]:
        """The positions in `ahead` of the smooth rates, and of the step hazards."""
        stepwise = np.array([self.network.rates[r].hazard.stepwise for r in self.ahead])
        return np.flatnonzero(~stepwise).tolist(), np.flatnonzero(stepwise).tolist()

    def __len__(self) -> int:
        return len(self.row)

    def take(self, lines: Any) -> Self:
        """Copies of the lines at these positions."""
        origin = {scale: values.take(lines) for scale, values in self.origin.items()}
        return replace(self, row=self.row.take(lines), state=self.state.take(lines), origin=origin)

    def rate(self, transition: int, line: np.ndarray, time: np.ndarray) -> tuple[np.ndarray, ...]:
        """A transition's rate at a time on each line, and its gradient."""
        rate = self.network.rates[transition]
        return rate.at(self._points(rate, line, time))

    def integral(
        self, transition: int, line: np.ndarray, time: np.ndarray, length: np.ndarray
    ) -> np.ndarray | None:
        """A rate's integral from `time` on, and then its gradient, if those have a formula."""
        rate = self.network.rates[transition]
        if not isinstance(rate.hazard, ClosedForm):
            return None
        before, after = (
            np.column_stack(rate.hazard.from_origin(rate.labelled(self._points(rate, line, at))))
            for at in (time, time + length)
        )
        return after - before

    def start_of(self, rate: Rate) -> pd.DataFrame:
        """The lines at time 0, as a `start` for the hazard of a rate."""
        return rate.labelled(self._points(rate, np.arange(len(self)), np.zeros(len(self))))

    def settings(self) -> pd.DataFrame:
        """All that tells the lines apart."""
        used = {name for r in self.ahead for name in self.network.rates[r].columns}
        clocks = {scale: values for scale, values in self.origin.items() if scale in used}
        return with_columns(take_rows(self.covariates, self.row), {FROM: self.state, **clocks})

    def require_steady(self, scale: str) -> None:
        """Refuse to tell the time by a clock that may be set to 0 on the way."""
        if self.network.clocks[scale].starts.intersection(self.ahead):
            raise LexisError(
                f"{scale} may start anew on the way, so its values are no fixed times. Use "
                "another timescale, or the time since the start."
            )

    def _points(self, rate: Rate, line: np.ndarray, time: np.ndarray) -> pd.DataFrame:
        """The timescales and covariates of a rate, at a time on each line."""
        moving = rate.hazard.scales
        columns = {
            name: self.origin[name][line] + (time if name in moving else 0.0)
            if name in self.origin
            else self.covariates[name].array.take(self.row[line])
            for name in rate.columns
        }
        return pd.DataFrame(columns, index=pd.RangeIndex(len(line)), copy=False)


def _read_states(network: Network, start: pd.DataFrame, role: str) -> np.ndarray:
    leavable = listed(network.states[state] for state in np.unique(network.source))
    if not len(start):
        raise LexisError(f"{role} has no rows. Give at least one.")
    if FROM not in start or start[FROM].isna().any():
        raise LexisError(f"{role} needs {FROM!r}, the state at time 0: one of {leavable}.")
    codes, labels = factorize(start[FROM])
    used, codes = np.unique(codes, return_inverse=True)
    states = find_states([labels[at] for at in used], network.states, role, "model")
    for state in states:
        if not network.exits(state):
            raise LexisError(
                f"{role} is in {network.states[state]!r}, which no transition leaves. Start in one "
                f"of {leavable}."
            )
    return np.array(states)[codes]


def _check_undeclared(network: Network, states: list[int]) -> None:
    """Refuse a later rate whose timescales depend on when an earlier transition took place."""
    late = {scale for rate in network.rates for scale in rate.hazard.late_scales}
    for later in network.ahead(network.target[network.ahead(states)].tolist()):
        rate = network.rates[later]
        if rate.frozen:
            scale = rate.frozen[0]
            raise LexisError(
                f"The fit of {rate.label} takes the timescale {scale!r} as it was on entry to "
                f"{rate.move[0]!r}, which is not known at the start. Fit on a column that keeps "
                f"its first value, or let it move, as with scale={scale!r} or in a Poisson fit."
            )
        if undeclared := sorted(late.intersection(rate.hazard.scales) - network.clocks.keys()):
            scale = undeclared[0]
            raise LexisError(
                f"The rate of {rate.label} depends on {scale!r}, which in the data starts during "
                f"follow-up. Say which state starts it, as in Multistate(fits, clocks={{{scale!r}: "
                "state}), or give [] if none does."
            )


def _warn_of_later_scales(
    network: Network, states: list[int], origin: Mapping[str, np.ndarray]
) -> None:
    """A fit to a table, or to one state's rows, does not show that its timescale starts late."""
    first = [network.rates[r] for state in states for r in network.exits(state)]
    known = {*network.clocks, *(scale for rate in first for scale in rate.hazard.known_scales)}
    for rate in (network.rates[r] for r in network.ahead(states)):
        for scale in (s for s in rate.hazard.scales if s not in known and not is_age(s)):
            if (origin[scale] == 0).all():
                warn(
                    f"The rate of {rate.label} depends on {scale!r}, which runs from the start. If "
                    f"it starts on entry to {rate.move[0]!r}, say so with Multistate(fits, clocks="
                    f"{{{scale!r}: {rate.move[0]!r}}}); if not, with clocks={{{scale!r}: []}}."
                )
                return


def _read_origin(start: pd.DataFrame, scale: str, role: str) -> np.ndarray:
    if scale not in start:
        return np.full(len(start), np.nan)
    return np.array(read_clock(start[scale], f"{scale} in {role}"))


def _settle_clock(
    network: Network, scale: str, values: np.ndarray, state: np.ndarray, used: bool, role: str
) -> None:
    """Refuse a value that does not fit the state. Before any start, 0 is the same as missing."""
    clock = network.clocks[scale]
    too_early = ~np.isin(state, list(clock.possible))
    if (wrong := too_early & (np.abs(values) > 0)).any():
        at = wrong.argmax()
        raise LexisError(
            f"{scale} is {values[at]:g} in {role}, but that clock cannot have started in "
            f"{network.states[state[at]]!r}. Leave it out, or correct clocks=."
        )
    values[too_early] = np.nan
    if used and (wrong := np.isin(state, list(clock.running)) & np.isnan(values)).any():
        at = wrong.argmax()
        raise LexisError(
            f"{role} is in {network.states[state[at]]!r}, where the clock {scale!r} is running. "
            "Give its value: 0 if it has just started."
        )
