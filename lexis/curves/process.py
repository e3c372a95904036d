"""One group's observed moves between states, and the estimates that follow from them.

The time spent in each state up to `until` is the area under its probability. If `ahead[i]` is the
time in each state that someone in i can expect after a step, a move from i to j there gains
`ahead[j] - ahead[i]`. So a person's influence on the area is the sum over moves of

    weight * probability[i] / at_risk[i] * (moved - hazard) * gain,

and that on the initial probabilities times `ahead` at the start.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np

from lexis.kernels.occupancy import Moves, Stays, gains, occupancy

_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Process:
    """Only the steps with a transition count, and the stays that span one."""

    moves: Moves
    stays: Stays
    """In the order of their exits."""
    move: np.ndarray
    """That which ends each of the stays that change state."""
    persons: int
    initial: np.ndarray
    starters: tuple[np.ndarray, np.ndarray, np.ndarray]
    """The person, state and share of each stay from which `initial` was estimated."""

    @classmethod
    def of(
        cls, stays: Stays, at_risk: np.ndarray, initial: np.ndarray | None, frequencies: bool
    ) -> tuple[Self, np.ndarray]:
        """Also how many transitions' steps are done by each step of `at_risk`."""
        size = at_risk.shape[1]
        moved = np.flatnonzero(stays.source != stays.target)
        stop = stays.stop[moved].astype(np.int64)
        kinds, move = np.unique(
            (stop * size + stays.source[moved]) * size + stays.target[moved], return_inverse=True
        )
        step, source, target = np.unravel_index(kinds, (len(at_risk), size, size))
        exposed = at_risk[step, source].astype(float)
        hazard = np.bincount(move, stays.weight[moved], len(kinds)) / exposed
        first = np.flatnonzero(np.diff(step, prepend=-1, append=len(at_risk)))
        moves = Moves(first, source.copy(), target.copy(), hazard, exposed)

        # Persons are numbered by first exit, so that their influence is mostly read in sequence.
        number = np.empty(stays.person.max() + 1, np.int32)
        number[stays.person[::-1]] = np.arange(len(stays.person), dtype=np.int32)[::-1]
        person = number[stays.person]
        opening = step[0] if len(step) else 1
        present = np.flatnonzero(
            (stays.start < opening) & (stays.stop >= opening) & (initial is None)
        )
        share = stays.weight[present] / stays.weight[present].sum()
        if initial is None:
            initial = np.bincount(stays.source[present], share, size)
        if frequencies:
            # From here on weights only scale influences, and w persons add w squares, not w**2.
            stays = stays._replace(weight=np.sqrt(stays.weight))
            share = share / stays.weight[present]
        starters = person[present], stays.source[present], share

        done = np.zeros(len(at_risk), np.int32)
        done[step] = 1
        np.cumsum(done, out=done)
        stays = stays._replace(start=done[stays.start], stop=done[stays.stop], person=person)
        spanning = stays.start < stays.stop
        stays = Stays(*(values[spanning] for values in stays))
        return cls(moves, stays, move, len(person), initial, starters), done

    def _initial_influence(self) -> np.ndarray:
        (person, state, share), size = self.starters, len(self.initial)
        influence = np.zeros((self.persons, size))
        # If all start in one state, nobody has any.
        if self.initial.max() < 1 - _ROUNDING:
            influence[person] = share[:, None] * (np.eye(size) - self.initial)[state]
        return influence

    def probabilities(self) -> tuple[np.ndarray, np.ndarray]:
        """The probabilities and their standard errors, at the start and after each step."""
        probability, variance = occupancy(
            self.moves, self.stays, self.initial, self._initial_influence()
        )
        certain = (probability < _ROUNDING) | (probability > 1 - _ROUNDING)
        probability[certain], variance[certain] = probability[certain] > 0.5, 0
        return probability, np.sqrt(variance.clip(0))

    def errors_of_areas(self, probability: np.ndarray, width: np.ndarray) -> np.ndarray:
        """The standard errors of `width @ probability`, given at the start and after each step."""
        moves, stays = self.moves, self.stays
        step = np.arange(len(width) - 1).repeat(np.diff(moves.first))
        gain, ahead = gains(moves, width, len(self.initial))
        gain *= (probability[step, moves.source] / moves.at_risk)[:, None]
        by_stay = np.zeros((len(stays.start), len(ahead)))
        by_stay[stays.source != stays.target] = gain[self.move]
        for state in np.unique(moves.source):
            own, rows = moves.source == state, np.flatnonzero(stays.source == state)
            drift = np.pad((gain[own] * moves.hazard[own, None]).cumsum(axis=0), ((1, 0), (0, 0)))
            passed = step[own].searchsorted(np.arange(len(width)))
            by_stay[rows] -= drift[passed[stays.stop[rows]]] - drift[passed[stays.start[rows]]]
        influence = self._initial_influence() @ ahead
        for state, values in enumerate(by_stay.T):
            influence[:, state] += np.bincount(stays.person, values * stays.weight, self.persons)
        return np.linalg.norm(influence, axis=0)
