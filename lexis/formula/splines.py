"""Natural cubic and linear splines, in lexis's formulas and in those of statsmodels.

A natural cubic spline is cubic between its knots, linear beyond the outer two, and has two
continuous derivatives. Each function of a basis is held as a polynomial for each piece.

References
----------
de Boor C (2001). A Practical Guide to Splines, revised edition. Springer.
"""

from __future__ import annotations

import inspect
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from lexis.core.errors import LexisError, counted, warn
from lexis.core.sizes import SPLINE_COLUMNS
from lexis.core.types import Time, Times
from lexis.formula.terms import Basis, Support, Variable
from lexis.kernels.piecewise import evaluate_pieces
from lexis.times.dates import read_times


@dataclass(frozen=True, eq=False)
class Spline(Basis):
    """A basis whose knots are fixed."""

    knots: np.ndarray
    coefficients: np.ndarray
    """Indexed by function, piece and power."""
    ref: float | None = field(default=None, kw_only=True)
    """Where all the functions are 0, if that is known."""

    @classmethod
    def of(cls, kind: str, knots: Any, ref: Any = None) -> Spline:
        """The basis of `ns` or of `lspline`, which is 0 at `ref`."""
        knots = np.unique(read_times(knots, f"the knots of {kind}"))
        if len(knots) < _OUTER_KNOTS[kind] + (kind != "ns") or not np.isfinite(knots).all():
            raise LexisError(
                f"{kind} needs {'two distinct knots' if kind == 'ns' else 'one knot'} or more, all "
                f"finite, not {knots.tolist()}. To choose their number, use df=."
            )
        spline = cls(knots, _natural(knots) if kind == "ns" else _linear(knots), ref=knots[0])
        if ref is not None:
            at = read_times(ref, f"ref= of {kind}")
            if len(at) != 1 or not np.isfinite(at[0]):
                raise LexisError(f"ref= of {kind} must be one number or date, not {ref!r}.")
            spline.coefficients[:, :, 0] -= spline(at).T
            spline = replace(spline, ref=at[0])
        return spline

    def __call__(self, x: Any, out: np.ndarray | None = None) -> np.ndarray:
        return evaluate_pieces(spline_argument(x), self.knots, self.coefficients, out)

    @property
    def breakpoints(self) -> list[np.ndarray]:
        return [self.knots]

    @property
    def support(self) -> Support:
        table = self.coefficients.reshape(len(self.coefficients), -1).T
        return Support(len(table), range(4), table)

    def local(self, x: Any) -> tuple[np.ndarray, np.ndarray]:
        """The powers of the distance from the knot that each row's piece is expanded around."""
        x = spline_argument(x)
        piece = self.knots.searchsorted(x, "right")
        distance = x - self.knots[np.maximum(piece - 1, 0)]
        square = distance * distance
        return 4 * piece, np.array([np.ones(len(x)), distance, square, square * distance])

    def derivative(self, x: Any) -> np.ndarray:
        slopes = np.roll(self.coefficients * np.arange(4), -1, axis=2)
        return evaluate_pieces(spline_argument(x), self.knots, slopes)


_OUTER_KNOTS = {"ns": 2, "lspline": 0}


def spline_argument(x: Any) -> np.ndarray:
    """Numbers or dates as floats."""
    if getattr(x, "dtype", None) is np.dtype(float) and x.ndim == 1:
        return np.asarray(x)
    return read_times(x, "the variable of a spline")


def _b_splines(knots: np.ndarray, x: np.ndarray, derivative: int) -> np.ndarray:
    """A derivative of the cubic B-splines but the first, at a few `x` within the knots.

    This is de Boor's recursion. Importing scipy's takes longer than a small fit.
    """
    padded = np.pad(knots, 3, mode="edge")
    piece = np.minimum(padded.searchsorted(x, "right") - 1, len(knots) + 1)
    values = np.eye(len(padded) - 1)[piece]
    for degree in (1, 2, 3):
        span = padded[degree:] - padded[:-degree]
        values = values / np.where(span > 0, span, np.inf)
        rising, falling = values[:, :-1], values[:, 1:]
        if degree + derivative > 3:
            values = degree * (rising - falling)
        else:
            since, until = x[:, None] - padded[: -degree - 1], padded[degree + 1 :] - x[:, None]
            values = since * rising + until * falling
    return values[:, 1:] + 0.0  # a zero with a minus sign would turn a QR rotation round


def _natural(knots: np.ndarray) -> np.ndarray:
    """The cubic B-splines but the first, rotated so that they are straight at the outer knots."""
    knots = knots - knots[0]
    splines = partial(_b_splines, knots)
    rotation = np.linalg.qr(splines(knots[[0, -1]], 2).T, mode="complete")[0][:, 2:]
    origins = np.concatenate([knots[:1], knots])
    taylor = [
        splines(origins, power) @ rotation / scale for power, scale in enumerate([1, 1, 2, 6])
    ]
    coefficients = np.ascontiguousarray(np.transpose(taylor))
    coefficients[:, [0, -1], 2:] = 0.0
    return coefficients


def _linear(knots: np.ndarray) -> np.ndarray:
    """For each piece, the distance covered within it, counted from the first knot."""
    origins = np.concatenate([knots[:1], knots])
    widths = np.diff(origins, append=knots[-1])
    coefficients = np.zeros((len(origins), len(origins), 4))
    coefficients[:, :, 0] = np.triu(np.ones((len(origins),) * 2), 1) * widths[:, None]
    coefficients[:, :, 1] = np.eye(len(origins))
    return coefficients


def check_spline_size(kind: str, knots: Any, df: Any) -> None:
    """Refuse anything but one of `knots` and a possible `df`."""
    if (knots is None) == (df is None):
        raise LexisError(f"{kind} needs either knots= or df=, as in {kind}(age, df=4).")
    least = 1 if kind == "ns" else 2
    if df is not None and not (isinstance(df, int | np.integer) and df >= least):
        raise LexisError(f"df= of {kind} must be a whole number, {least} or more, not {df!r}.")
    SPLINE_COLUMNS.check(int(df or 0), f"df= of {kind} gives", "A handful is usual.")


def weighted_quantiles(x: np.ndarray, counts: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The quantiles of the sorted `x` repeated `counts` times, by linear interpolation."""
    reached = np.cumsum(counts)
    rank = shares * max(reached[-1] - 1, 0)
    below, above = (
        x[np.minimum(np.searchsorted(reached, np.floor(rank) + step, side="right"), len(x) - 1)]
        for step in (0, 1)
    )
    return below + (above - below) * (rank % 1)


def quantile_knots(kind: str, x: np.ndarray, counts: np.ndarray, df: Any, what: str) -> np.ndarray:
    """The knots that give `df` columns, at quantiles of `x` repeated `counts` times."""
    size = df - 1 + _OUTER_KNOTS[kind]
    shares = (np.arange(size) + 0.5) / size if kind == "ns" else np.arange(1, df) / df
    known = np.flatnonzero(np.isfinite(x) & (counts > 0))
    order = known[np.argsort(x[known])]
    x = x[order]
    if not len(x) or x[0] == x[-1]:
        raise LexisError(
            f"{kind} cannot place knots by df=, because {what} have "
            f"{counted(min(len(x), 1), 'distinct value')}. Give knots=, or, if it is a timescale "
            "that each row starts at 0, split the rows on it first."
        )
    knots = weighted_quantiles(x, counts[order], shares)
    knots = knots[np.diff(knots, prepend=-np.inf) > 1e-9 * (x[-1] - x[0])]
    if len(knots) < size:
        knots = x[[0, -1]] if len(knots) < _OUTER_KNOTS[kind] else knots
        warn(
            f"Some quantiles of {what} are tied, so {kind} has {counted(len(knots), 'knot')} in "
            f"place of {size}. Lower df=, or give knots=."
        )
    return knots


def _fix_basis(
    kind: str, term: str, /, *arguments: Any, **keywords: Any
) -> tuple[Spline, list[Variable]]:
    """The spline of a term in a lexis model, where `df=` puts the knots among the events."""
    given = dict(zip(("x", "knots", "df", "ref"), arguments, strict=False)) | keywords
    x, knots, df, ref = (given.pop(name, None) for name in ("x", "knots", "df", "ref"))
    if (
        given
        or not isinstance(x, Variable)
        or any(isinstance(v, Variable) for v in (knots, df, ref))
    ):
        raise LexisError(
            f"{term} is not understood: {kind} takes a variable, then numbers for knots= or df=, "
            "and ref=."
        )
    check_spline_size(kind, knots, df)
    if knots is None:
        values, counts = x.at_events()
        knots = quantile_knots(kind, spline_argument(values), counts, df, f"the events in {term}")
    spline = Spline.of(kind, knots, ref)
    if kind == "ns" and df is None and len(spline.knots) == 2:
        warn(
            f"{term} is a straight line: knots= lists all the knots, as in Epi's Ns, and not only "
            "the inner ones, as in R's ns. Add the two outer knots, or use df=."
        )
    return spline, [x]


def _patsy_state() -> dict[Any, Any]:
    """A place for this call's knots in the patsy factor being evaluated, if there is one.

    patsy's own protocol sees only bare names. It would let `lexis.ns(x, df=4)` choose new knots
    for each prediction.
    """
    frame = inspect.currentframe()
    calls: list[Any] = []
    while frame is not None:
        if frame.f_globals.get("__name__") == "patsy.eval" and frame.f_code.co_name == "_eval":
            return frame.f_locals["memorize_state"].setdefault(("lexis", *calls), {})
        if frame.f_code.co_filename != __file__:
            calls.append((frame.f_code.co_name, frame.f_lineno, *_position(frame)))
        frame = frame.f_back
    return {}


def _position(frame: Any) -> tuple[Any, ...]:
    return list(frame.f_code.co_positions())[frame.f_lasti // 2]


def _basis(kind: str, x: Any, knots: Any, df: Any, ref: Any, engine: dict[str, Any]) -> np.ndarray:
    if unknown := engine.keys() - {"_state", "_metadata", "_spec", "_context"}:
        raise LexisError(f"{kind} takes knots=, df= and ref=, not {min(unknown)}=.")
    check_spline_size(kind, knots, df)
    x = spline_argument(x)
    state = engine["_state"] if "_state" in engine else _patsy_state()
    if "spline" not in state:
        if knots is None:
            knots = quantile_knots(kind, x, np.ones(len(x)), df, "the values")
        state["spline"] = Spline.of(kind, knots, ref)
    return state["spline"](x)


def ns(
    x: Times,
    knots: Times | None = None,
    df: int | None = None,
    ref: Time | None = None,
    **engine: Any,
) -> Any:
    """A natural cubic spline: the basis of ``Ns`` in R's Epi.

    It works in the formulas of lexis, statsmodels, formulaic and patsy, which keep the knots of
    the fit for their predictions.

    Parameters
    ----------
    x : numbers or dates
    knots : sequence, optional
        All the knots. The spline is linear beyond the outer two.
    df : int, optional
        In place of `knots`, the number of columns. The df + 1 knots lie at the quantiles
        (i - 0.5) / (df + 1): of the events in a lexis model, and of all values elsewhere.
    ref : number or date, optional
        Where the spline is 0. By default, at the first knot.
    **engine
        What formulaic passes to a transform with a state.

    Returns
    -------
    ndarray
        A row for each value, and a column less than there are knots.

    Notes
    -----
    The spline is cubic between the knots, has two continuous derivatives, and is linear beyond the
    outer knots, so k knots leave k - 1 columns besides the intercept. Single coefficients mean
    little: read the curve through predictions and contrasts.

    References
    ----------
    Durrleman S, Simon R (1989). Flexible regression models with cubic splines. Statistics in
    Medicine 8, 551-561.

    Examples
    --------
    >>> import lexis
    >>> lexis.ns([50, 70], knots=[40, 60, 80], ref=50).round(3)
    array([[0.   , 0.   ],
           [0.172, 0.385]])
    """
    return _basis("ns", x, knots, df, ref, engine)


def lspline(
    x: Times,
    knots: Times | None = None,
    df: int | None = None,
    ref: Time | None = None,
    **engine: Any,
) -> Any:
    """A linear spline, whose coefficients are the slopes below, between and above the knots.

    Parameters
    ----------
    x, ref, **engine
        As for `ns`.
    knots : sequence, optional
        Where the slope changes.
    df : int, optional
        In place of `knots`, the number of slopes. The knots lie at the quantiles i / df.

    Notes
    -----
    Each column is the distance that x has covered within one stretch between knots, counted from
    `ref`. So the curve is continuous, and a coefficient is the change per unit of x in its stretch.

    References
    ----------
    Harrell FE (2015). Regression Modeling Strategies, 2nd edition. Springer.

    Examples
    --------
    >>> import lexis
    >>> lexis.lspline([35, 50, 70], knots=[40, 60])
    array([[-5.,  0.,  0.],
           [ 0., 10.,  0.],
           [ 0., 20., 10.]])
    """
    return _basis("lspline", x, knots, df, ref, engine)


for _transform in (ns, lspline):
    vars(_transform)["fix_basis"] = partial(_fix_basis, _transform.__name__)
    # What formulaic's decorator would set, without the cost of importing it.
    vars(_transform)["__is_stateful_transform__"] = True
    vars(_transform)["get_required_variables"] = lambda *arguments, **keywords: ()
