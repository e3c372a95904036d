"""The Aalen-Johansen product and its infinitesimal jackknife, in O(n log n).

The influence of a person on the state probabilities changes at every step, which makes the direct
computation quadratic. Only the sum of its squares is wanted, and that follows from a few totals
over those at risk in each state. So a person's own influence is brought up to date only at entry
and exit, by the product of the steps in between. Those products come from a tree and not from
an inverse, which does not exist once a state has been emptied.
"""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lexis.kernels.runtime import checkpoint, inlined, kernel
from lexis.kernels.sweeps import buckets

_BLOCK = 8
"""Steps in a leaf of the tree. Single steps are sparse, so they are kept as lists of moves."""

_SPELL = 1 << 22
"""Steps and changes times states squared in one call of the sweep, which Ctrl-C cannot stop."""


class Moves(NamedTuple):
    """The transitions of all steps. Those of a step run from `first[step]` to the next's."""

    first: np.ndarray
    source: np.ndarray
    target: np.ndarray
    hazard: np.ndarray
    at_risk: np.ndarray


class Stays(NamedTuple):
    """Rows at risk at the steps from `start` up to, but not including, `stop`."""

    start: np.ndarray
    stop: np.ndarray
    source: np.ndarray
    target: np.ndarray
    weight: np.ndarray
    person: np.ndarray


@kernel
def count_stays(
    stays: Stays,
    censored: np.ndarray,
    weight: np.ndarray,
    at_risk: np.ndarray,
    arrivals: np.ndarray,
    losses: np.ndarray,
) -> None:
    """Fill in arrays by step and state. A stay is at risk after `start`, and at `stop`."""
    start, stop, source, target, _, _ = stays
    rows = np.zeros(at_risk.shape, np.int32)
    for row in range(len(start)):
        at_risk[stop[row], source[row]] += weight[row]
        at_risk[start[row], source[row]] -= weight[row]
        rows[stop[row], source[row]] += 1
        rows[start[row], source[row]] -= 1
        if source[row] != target[row]:
            arrivals[stop[row], target[row]] += weight[row]
        elif censored[row]:
            losses[stop[row], source[row]] += weight[row]
    # Summed from the end, so that rounding spares the small risk sets of a curve's tail.
    for step in range(len(rows) - 2, -1, -1):
        for state in range(at_risk.shape[1]):
            rows[step, state] += rows[step + 1, state]
            at_risk[step, state] += at_risk[step + 1, state]
            if rows[step, state] == 0:
                at_risk[step, state] = 0


@inlined
def _step(
    vectors: np.ndarray,
    rows: range,
    steps: range,
    first: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    hazard: np.ndarray,
    flow: np.ndarray,
) -> None:
    """Multiply some rows of `vectors` by the transition matrices of some steps.

    Call it seldom: numba counts the references to each array, which takes longer than a step.
    """
    for step in steps:
        begin, end = first[step], first[step + 1]
        for row in rows:
            for move in range(begin, end):
                flow[move - begin] = vectors[row, source[move]] * hazard[move]
            for move in range(begin, end):
                vectors[row, source[move]] -= flow[move - begin]
                vectors[row, target[move]] += flow[move - begin]


@kernel
def _fill_leaves(moves: Moves, leaves: np.ndarray) -> None:
    first, source, target, hazard, _ = moves
    states = leaves.shape[1]
    flow = np.empty(states * states)
    for leaf in range(len(leaves)):
        product, steps = leaves[leaf], range(leaf * _BLOCK, (leaf + 1) * _BLOCK)
        for state in range(states):
            product[state, state] = 1.0
        _step(product, range(states), steps, first, source, target, hazard, flow)


def _tree(moves: Moves, states: int) -> tuple[np.ndarray, np.ndarray]:
    """The products of 1, 2, 4, ... whole blocks, level after level, and where each level begins."""
    levels = [np.zeros(((len(moves.first) - 1) // _BLOCK, states, states))]
    _fill_leaves(moves, levels[0])
    while len(levels[-1]) > 1:
        levels.append(levels[-1][:-1:2] @ levels[-1][1::2])
    return np.concatenate(levels), np.cumsum([0, *map(len, levels)])


@inlined
def _roundest(start: int, stop: int) -> int:
    """The number from `start` to `stop` that the highest power of 2 divides."""
    while stop & (stop - 1) >= start and stop > start:
        stop &= stop - 1
    return stop


@kernel
def _sweep(
    moves: Moves,
    stays: Stays,
    first_change: np.ndarray,
    tree: np.ndarray,
    levels: np.ndarray,
    influence: np.ndarray,
    updated: np.ndarray,
    covariance: np.ndarray,
    probability: np.ndarray,
    variance: np.ndarray,
    totals: np.ndarray,
    squares: np.ndarray,
    begin: int,
    end: int,
) -> None:
    """Take the steps from `begin` up to `end`. `stays` has a row for each of their changes."""
    first, source, target, hazard, at_risk = moves
    states, skipped = influence.shape[1], first_change[begin]
    # While a person is at risk in a state, `influence` holds the true value plus weight times
    # that state's `drift`, as of step `updated`. That is -1 while there is nothing to update.
    drift, cross = totals[:states], totals[states:]
    share = np.zeros(states)
    fall, work = np.zeros((states, states)), np.empty(states * states)

    def carry(person: int, end: int) -> None:
        """Multiply a person's influence by the matrices of the steps from `updated` up to `end`."""
        step, own = updated[person], range(person, person + 1)
        updated[person] = end
        whole = min(end, -(-step // _BLOCK) * _BLOCK)
        _step(influence, own, range(step, whole), first, source, target, hazard, work)
        while whole + _BLOCK <= end:
            level, node = 0, whole // _BLOCK
            while node % 2 == 0 and whole + (_BLOCK << (level + 1)) <= end:
                level, node = level + 1, node // 2
            node += levels[level]
            for to in range(states):
                total = 0.0
                for state in range(states):
                    total += influence[person, state] * tree[node, state, to]
                work[to] = total
            for to in range(states):
                influence[person, to] = work[to]
            whole += _BLOCK << level
        _step(influence, own, range(whole, end), first, source, target, hazard, work)

    for done in range(begin, end):
        if done:
            step = done - 1
            for state in range(states):
                probability[done, state] = probability[step, state]
                for to in range(states):
                    fall[state, to] = 0.0
            for move in range(first[step], first[done]):
                state = source[move]
                share[state] = probability[step, state] / at_risk[move]
                fall[state, state] -= share[state] * hazard[move]
                fall[state, target[move]] += share[state] * hazard[move]
            now = range(step, done)
            _step(probability, range(done, done + 1), now, first, source, target, hazard, work)
            _step(totals, range(2 * states), now, first, source, target, hazard, work)
            for _ in range(2):
                _step(covariance, range(states), now, first, source, target, hazard, work)
                for a in range(states):
                    for b in range(a):
                        covariance[a, b], covariance[b, a] = covariance[b, a], covariance[a, b]
            for state in range(states):
                if fall[state, state] == 0:
                    continue
                for a in range(states):
                    for b in range(states):
                        after = cross[state, b] - squares[state] * fall[state, b]
                        covariance[a, b] -= (
                            fall[state, a] * after + cross[state, a] * fall[state, b]
                        )
                for a in range(states):
                    cross[state, a] -= squares[state] * fall[state, a]
                    drift[state, a] += fall[state, a]

        for row in range(first_change[done] - skipped, first_change[done + 1] - skipped):
            person, state, weight = stays.person[row], stays.source[row], stays.weight[row]
            if updated[person] >= 0:
                carry(person, done)
            updated[person] = done
            if done < stays.stop[row]:
                squares[state] += weight**2
                for a in range(states):
                    cross[state, a] += weight * influence[person, a]
                    influence[person, a] += weight * drift[state, a]
                # The short products near each end of a stay are taken while the sweep is there,
                # and has them in the processor's cache.
                carry(person, _roundest(done, stays.stop[row]))
                continue
            squares[state] -= weight**2
            for a in range(states):
                influence[person, a] -= weight * drift[state, a]
                cross[state, a] -= weight * influence[person, a]
            to, jump = stays.target[row], weight * share[state]
            if to != state:
                for a in range(states):
                    covariance[a, to] += jump * influence[person, a]
                    covariance[a, state] -= jump * influence[person, a]
                influence[person, to] += jump
                influence[person, state] -= jump
                for a in range(states):
                    covariance[to, a] += jump * influence[person, a]
                    covariance[state, a] -= jump * influence[person, a]
        for state in range(states):
            variance[done, state] = covariance[state, state]


def occupancy(
    moves: Moves, stays: Stays, initial: np.ndarray, influence: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """State probabilities and their variances, at the start and after each step.

    `influence` is that of each person on the `initial` probabilities, and is overwritten.
    No two stays of a person may overlap.
    """
    size, states = len(moves.first), len(initial)
    probability, variance = np.empty((2, size, states))
    probability[0] = initial
    changes, first_change = buckets(np.concatenate([stays.stop, stays.start]), size)
    covariance = influence.T @ influence
    tree = _tree(moves, states)
    updated = np.where(influence.any(axis=1), 0, -1)
    sums = covariance, probability, variance, np.zeros((2 * states, states)), np.zeros(states)
    work = first_change + states * np.arange(size + 1)
    ends = work.searchsorted(np.arange(0, work[-1], max(_SPELL // states**2, 1)))
    for begin, end in pairwise(np.union1d(ends, size)):
        checkpoint()
        rows = changes[first_change[begin] : first_change[end]]
        # An entry has the number of its row plus that of all rows, so it wraps round.
        own = Stays(*(values.take(rows, mode="wrap") for values in stays))
        _sweep(moves, own, first_change, *tree, influence, updated, *sums, begin, end)
    return probability, variance


@kernel
def gains(moves: Moves, width: np.ndarray, states: int) -> tuple[np.ndarray, np.ndarray]:
    """The time in each state that each move gains, and that expected from each state at the start.

    `width` is the time that counts before the first step, and after each.
    """
    first, source, target, hazard, _ = moves
    gain, ahead = np.empty((len(source), states)), np.zeros((states, states))
    for done in range(len(width) - 1, -1, -1):
        for state in range(states):
            ahead[state, state] += width[done]
        own = range(first[max(done - 1, 0)], first[done])
        for move in own:
            for state in range(states):
                gain[move, state] = ahead[target[move], state] - ahead[source[move], state]
        for move in own:
            for state in range(states):
                ahead[source[move], state] += hazard[move] * gain[move, state]
    return gain, ahead
