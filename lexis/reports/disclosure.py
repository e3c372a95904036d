"""Which counts to hide, so that no small one is shown or follows from those that are.

Counts are tied by sums: some parts add up to a total. A hidden count is safe if the hidden counts
can change together, that one among them, with every sum still true and none of them negative. More
are hidden, the smallest first, until all are safe. This is complementary suppression.

A small count must also be able to reach the limit, or the reader would know it to be small. Then no
sum of hidden counts is known to be small either. The proof is a table of whole numbers that agrees
with all that is shown, which integer programming finds.

References
----------
Cox LH (1980). Suppression methodology and statistical disclosure control. Journal of the American
Statistical Association 75, 377-385.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping, Sequence

import numpy as np

Sum = tuple[Hashable, Sequence[Hashable]]
"""A total and its parts."""

_NOISE = 1e-8
_TOKEN_COST = 0.01
"""Of moving a count that is already hidden. A change of few cells is quick to find."""


def cells_to_hide(
    counts: Mapping[Hashable, float],
    sums: Sequence[Sum],
    least: int,
    references: Collection[Hashable] = (),
    audit: bool = True,
) -> set[Hashable]:
    """The counts below `least`, and those that protect them. `references` are hidden last.

    Without the `audit`, a reader may be able to tell that a hidden count is small.
    """
    place = {cell: at for at, cell in enumerate(counts)}
    members = [np.array([place[cell] for cell in (total, *parts)]) for total, parts in sums]
    members.sort(key=len)  # what protects a count in a short sum often does in a long one too
    spared = [place[cell] for cell in references if cell in place]
    table = _Table(np.array(list(counts.values()), float), members, spared, least)
    while table.complete_sums() or table.free_one():
        pass
    if audit:
        table.make_room()
    return {cell for cell, at in place.items() if table.hidden[at]}


class _Table:
    """Cells by number. Each of `sums` holds a total and then its parts."""

    def __init__(
        self, count: np.ndarray, sums: list[np.ndarray], spared: list[int], least: int
    ) -> None:
        from scipy import sparse

        self.count, self.sums, self.least, self.hidden = count, sums, least, count < least
        cells = np.arange(len(count))
        self.is_spared = np.isin(cells, spared)
        self.is_total = np.isin(cells, [own[0] for own in sums])
        sizes = [len(own) for own in sums]
        rows = np.repeat(np.arange(len(sums)), sizes)
        signs = np.where(np.diff(rows, prepend=-1), -1.0, 1.0)
        places = rows, np.concatenate([cells[:0], *sums])
        self.equations = sparse.csr_array((signs, places), (len(sums), len(count)))
        self.members = abs(self.equations)

    def complete_sums(self) -> bool:
        """Hide one more in each sum with one hidden count, or whose hidden parts add up to few."""
        changed = False
        for own in self.sums:
            gone, shown = own[self.hidden[own]], own[~self.hidden[own]]
            few = len(gone) and not self.hidden[own[0]] and self.count[gone].sum() < self.least
            if len(shown) and (len(gone) == 1 or few):
                self._hide_one_of(shown)
                changed = True
        return changed

    def free_one(self) -> bool:
        """Hide one more beside a count that several sums determine together, if there is one."""
        if not (stuck := self._determined()).any():
            return False
        for cells in (stuck, self.hidden):
            beside = self.members.T @ (self.members @ cells.astype(float)) > 0
            if len(shown := np.flatnonzero(beside & ~self.hidden)):
                self._hide_one_of(shown)
                return True
        return False

    def make_room(self) -> None:
        """Hide more, until each small count could be as large as the limit."""
        if (self.members.sum(axis=0)[self.hidden] <= 1).all():
            return  # no sum bears on another, so `complete_sums` has seen to it
        rank = self.count.argsort(kind="stable").argsort() / len(self.count)
        is_grand = self.is_total & ((self.equations > 0).sum(axis=0) == 0)
        cost = 1 + rank + 2 * self.is_spared + 10 * self.is_total + 1e4 * is_grand
        pending, random = self.count < self.least, np.random.default_rng(0)
        while pending.any():
            # Unequal rewards heap the events in some cells, so one table clears many.
            change = self._change(-random.uniform(1, 2, len(cost)) * pending)
            if not (self.count + change >= self.least - _NOISE)[pending].any():
                needy = int(pending.argmax())
                change = self._change(np.where(self.hidden, _TOKEN_COST, cost), needy)
                self.hidden |= np.abs(change) > _NOISE
                pending[needy] = False
            pending &= self.count + change < self.least - _NOISE

    def _change(self, cost: np.ndarray, needy: int | None = None) -> np.ndarray:
        """The cheapest change of the counts that keeps all sums true, and no count negative.

        It lifts the `needy` cell to the limit, and may move any other at its `cost`. With no such
        cell only hidden ones move, and a negative cost rewards their rise as far as the limit.
        """
        from scipy import sparse
        from scipy.optimize import milp

        cells = np.flatnonzero(self.hidden | (needy is not None))
        count, cost, equations = self.count[cells], cost[cells], self.equations[:, cells]
        short, endless = np.maximum(self.least - count, 0), np.full(len(cells), np.inf)
        # A change is a rise up to the limit, plus a further rise, less a fall.
        costs = np.concatenate([cost, np.maximum(cost, 0), np.abs(cost)])
        lower = np.concatenate([short * (cells == needy), np.zeros(2 * len(cells))])
        upper = np.concatenate([short, endless, np.where(cells == needy, 0, count)])
        sums = sparse.hstack([equations, equations, -equations], format="csc"), 0, 0
        moves = milp(costs, bounds=(lower, upper), constraints=sums).x
        if not (self.count % 1).any():
            # Two-way tables give whole numbers by themselves. Others need not be the cheapest.
            if np.abs(moves - moves.round()).max() > _NOISE:
                if needy is None:
                    upper = np.minimum(upper, np.ceil(moves - _NOISE))
                options = {"mip_rel_gap": 0.9} | ({"node_limit": 1} if needy is None else {})
                bounds = lower, upper
                found = milp(costs, integrality=1, bounds=bounds, constraints=sums, options=options)
                moves = 0 * moves if found.x is None and needy is None else found.x
            moves = moves.round()
        signs = np.repeat([1, 1, -1], len(cells))
        return np.bincount(np.tile(cells, 3), moves * signs, len(self.count))

    def _hide_one_of(self, cells: np.ndarray) -> None:
        """A part before a total; then the one that brings the fewest further sums into play."""
        fresh = self.members.T @ (self.members @ self.hidden.astype(float) == 0).astype(float)
        order = self.count, self.is_spared, fresh, self.is_total
        self.hidden[cells[np.lexsort([key[cells] for key in order])[0]]] = True

    def _determined(self) -> np.ndarray:
        """The hidden counts that cannot change. A 0 can only rise, and others must make room."""
        stuck = np.zeros(len(self.count), bool)
        touched = np.flatnonzero(self.members @ self.hidden.astype(float))
        if not len(touched):
            return stuck
        # A total stays at 0 or above if its parts do.
        is_zero = (self.count == 0) & ~self.is_total
        free, zero = (np.flatnonzero(self.hidden & own) for own in (~is_zero, is_zero))
        of_free, of_zero = (self.equations[touched][:, own].toarray() for own in (free, zero))
        inverse = np.linalg.pinv(of_free, _NOISE)
        room = inverse @ of_zero
        rises = np.abs(of_free @ room - of_zero).max(axis=0) < _NOISE
        fixed = (inverse * of_free.T).sum(axis=1) > 1 - _NOISE
        stuck[free] = fixed & ~(np.abs(room[:, rises]) > _NOISE).any(axis=1)
        stuck[zero] = ~rises
        return stuck
