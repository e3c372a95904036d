"""Piecewise cubic polynomials, the form in which splines are evaluated."""

from __future__ import annotations

import numpy as np

from lexis.kernels.runtime import kernel, stand_in


def _in_numpy(x: np.ndarray, knots: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    piece = knots.searchsorted(x, "right")
    a, b, c, d = (coefficients[:, :, power].take(piece, axis=1) for power in range(4))
    with np.errstate(all="ignore"):
        h = x - knots[np.maximum(piece - 1, 0)]
        return a + h * (b + h * (c + h * d))


@stand_in(_in_numpy)
@kernel
def _evaluate(x: np.ndarray, knots: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    piece, offset = np.zeros(len(x), np.uint32), np.empty(len(x))
    # Counting knots beats bisection for the few that a spline has: it runs in vector registers.
    for knot in knots:
        for row in range(len(x)):
            piece[row] += x[row] >= knot
    for row in range(len(x)):
        offset[row] = x[row] - knots[piece[row] - 1 if piece[row] else 0]
    values = np.empty((len(coefficients), len(x)))
    for column in range(len(coefficients)):
        c = coefficients[column]
        for row in range(len(x)):
            at, h = piece[row], offset[row]
            values[column, row] = c[at, 0] + h * (c[at, 1] + h * (c[at, 2] + h * c[at, 3]))
    return values


def evaluate_pieces(x: np.ndarray, knots: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """A row for each `x`, and a column for each function.

    `coefficients` is indexed by function, piece and power. Piece 0 lies below the first knot and
    is expanded around it; each other piece is expanded around the knot that it starts at.
    """
    arrays = (np.array(values, dtype=np.float64, order="C") for values in (x, knots, coefficients))
    return _evaluate(*arrays).T
