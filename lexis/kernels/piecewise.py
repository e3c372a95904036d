"""Piecewise cubic polynomials, the form in which splines are evaluated."""

from __future__ import annotations

import numpy as np

from lexis.kernels.runtime import kernel, read_only, stand_in

_TILE = 1024


def _in_numpy(
    x: np.ndarray, knots: np.ndarray, coefficients: np.ndarray, values: np.ndarray
) -> None:
    piece = knots.searchsorted(x, "right")
    a, b, c, d = (coefficients[:, :, power].take(piece, axis=1) for power in range(4))
    with np.errstate(all="ignore"):
        h = x - knots[np.maximum(piece - 1, 0)]
        values[:] = a + h * (b + h * (c + h * d))


@stand_in(_in_numpy)
@kernel
def _evaluate(
    x: np.ndarray, knots: np.ndarray, coefficients: np.ndarray, values: np.ndarray
) -> None:
    first, offset = np.empty(_TILE, np.uint64), np.empty(_TILE)
    one, two, three, four = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(4)
    for begin in range(0, len(x), _TILE):
        own = x[begin : begin + _TILE]
        for row in range(len(own)):
            first[row], offset[row] = 0, own[row] - knots[0]
        # Counting knots beats bisection for the few that a spline has: it runs in vector registers.
        for knot in knots:
            for row in range(len(own)):
                passed = own[row] >= knot
                first[row] += four * np.uint64(passed)
                offset[row] = own[row] - knot if passed else offset[row]
        for column in range(len(coefficients)):
            c, out = coefficients[column].ravel(), values[column][begin : begin + _TILE]
            for row in range(len(out)):
                at, h = first[row], offset[row]
                out[row] = c[at] + h * (c[at + one] + h * (c[at + two] + h * c[at + three]))


def evaluate_pieces(
    x: np.ndarray, knots: np.ndarray, coefficients: np.ndarray, out: np.ndarray | None = None
) -> np.ndarray:
    """A row for each `x`, and a column for each function: the transpose of `out`, if given.

    `coefficients` is indexed by function, piece and power. Piece 0 lies below the first knot and
    is expanded around it; each other piece is expanded around the knot that it starts at.
    """
    x, knots, coefficients = map(read_only, (x, knots, coefficients))
    values = np.empty((len(coefficients), len(x))) if out is None else out
    _evaluate(x, knots, coefficients, values)
    return values.T
