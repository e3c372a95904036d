"""Penalised splines: `s` of one variable, and `te` of several.

A natural cubic spline f is fixed by its `values` at the knots, and its roughness ∫ f''(x)² dx is a
quadratic form in those. The basis is made of that form's eigenvectors: a constant, a straight line,
and ever rougher curves. So the penalty is diagonal, as is that of the products of such bases. The
constant is left out, and the other functions are moved to a mean of 0 among the events.

References
----------
Wood SN (2006). Low-rank scale-invariant tensor product smooths for generalized additive mixed
models. Biometrics 62, 1025-1036.

Wood SN (2017). Generalized Additive Models: An Introduction with R, 2nd edition, chapter 5. CRC.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NoReturn

import numpy as np

from lexis.core.errors import LexisError, counted
from lexis.core.sizes import COEFFICIENTS
from lexis.formula.splines import Spline, spline_argument
from lexis.formula.terms import Basis, Variable
from lexis.times.dates import read_times

_FEWEST_KNOTS = 3


@dataclass(frozen=True, eq=False)
class Smooth(Spline):
    """A natural cubic spline whose first function is a straight line."""

    roughness: np.ndarray
    """The integrated squared second derivative of each function."""
    complete: bool = False
    """Whether each distinct value is a knot, so that there can be no more."""
    unconditional: bool = True
    """Whether the errors of a fit allow for the choice of smoothness."""

    @classmethod
    def on(cls, knots: np.ndarray, complete: bool) -> Smooth:
        from scipy.interpolate import CubicSpline

        count, widths = len(knots), np.diff(knots)
        # f'' is linear between the knots, so its square integrates to a tridiagonal form.
        bends = CubicSpline(knots, np.eye(count), bc_type="natural")(knots[1:-1], 2)
        form = np.diag(widths[:-1] + widths[1:]) / 3
        form += (np.diag(widths[1:-1], 1) + np.diag(widths[1:-1], -1)) / 6
        _, sizes, curves = np.linalg.svd(np.linalg.cholesky(form).T @ bends, full_matrices=False)
        curves *= np.sign(curves @ np.geomspace(1, 20, count))[:, None]
        values = np.vstack([(knots - knots.mean()) / knots.std(), np.sqrt(count) * curves[::-1]])
        splines = CubicSpline(knots, values.T, bc_type="natural")
        origins = np.concatenate([knots[:1], knots])
        taylor = [splines(origins, power) / math.factorial(power) for power in range(4)]
        coefficients = np.ascontiguousarray(np.transpose(taylor))
        coefficients[:, [0, -1], 2:] = coefficients[0, :, 2:] = 0.0
        return cls(knots, coefficients, np.append(0.0, count * sizes[::-1] ** 2), complete)

    @property
    def penalties(self) -> list[np.ndarray]:
        return [self.roughness]


@dataclass(frozen=True, eq=False)
class TensorProduct(Basis):
    """All products of a constant or a function from each margin, the first varying fastest."""

    margins: tuple[Smooth, ...]
    centre: np.ndarray
    unconditional: bool = True

    def __call__(self, *values: Any) -> np.ndarray:
        product = np.ones((1, len(values[0])))
        for margin, x in zip(self.margins, values, strict=True):
            more = (margin(x).T[:, None] * product).reshape(
                len(margin.roughness) * len(product), -1
            )
            product = np.concatenate([product, more])
        return product[1:].T - self.centre

    @property
    def breakpoints(self) -> list[np.ndarray]:
        return [margin.knots for margin in self.margins]

    @property
    def penalties(self) -> list[np.ndarray]:
        """For each variable, the roughness along it, summed over the knots of the others."""

        def along(one: Smooth) -> np.ndarray:
            own = (
                np.append(0.0, m.roughness) if m is one else np.ones(len(m.knots))
                for m in reversed(self.margins)
            )
            return reduce(np.kron, own)[1:]

        return [along(margin) for margin in self.margins]


def _distinct(x: np.ndarray) -> np.ndarray:
    """The sorted finite values, without those that differ by rounding error."""
    x = np.unique(x[np.isfinite(x)])
    return x[np.diff(x, prepend=-np.inf) > 1e-7 * np.ptp(x)] if len(x) else x


def _margin(term: str, variable: Variable, at_events: np.ndarray, k: Any, knots: Any) -> Smooth:
    """Without `knots`, `k` of them are spread evenly through the distinct values at the events."""
    if knots is not None:
        knots = np.unique(read_times(knots, f"the knots of {term}"))
        if len(knots) < _FEWEST_KNOTS or not np.isfinite(knots).all():
            raise LexisError(
                f"{term} needs three distinct knots or more, all finite, not {knots.tolist()}."
            )
        if k is not None and k != len(knots):
            raise LexisError(f"{term} has {len(knots)} knots, and k={k}. Give one of the two.")
        return Smooth.on(knots, False)
    values = _distinct(at_events)
    if len(values) < k:
        values = _distinct(np.append(values, spline_argument(variable.at_rows())))
    if len(values) < _FEWEST_KNOTS:
        raise LexisError(
            f"A variable of {term} has {counted(len(values), 'distinct value')}, too few for a "
            "curve. Put it in the formula as it is, or as by=."
        )
    places = np.linspace(0, len(values) - 1, min(k, len(values)))
    return Smooth.on(np.interp(places, np.arange(len(values)), values), len(values) <= k)


def _margins(
    term: str, variables: tuple[Any, ...], sizes: list[Any], knots: list[Any], default: int
) -> tuple[list[Smooth], list[np.ndarray], np.ndarray]:
    """A spline for each variable, its values at the events, and the shares of those events."""
    for k in sizes:
        if k is not None and not (isinstance(k, int | np.integer) and k >= _FEWEST_KNOTS):
            raise LexisError(f"k= of {term} must be a whole number, 3 or more, not {k!r}.")
    sizes = [k or (default if own is None else None) for k, own in zip(sizes, knots, strict=True)]
    counts = [k or np.size(own) for k, own in zip(sizes, knots, strict=True)]
    COEFFICIENTS.check(math.prod(counts) - 1, f"{term} gives", "Lower k=.")
    if len(variables) == 1:
        events = [variables[0].at_events()]
    else:
        events = [variable.at_events(beside=variables) for variable in variables]
    values = [spline_argument(x) for x, _ in events]
    margins = [_margin(term, *own) for own in zip(variables, values, sizes, knots, strict=True)]
    known = np.isfinite(values).all(axis=0)
    shares = events[0][1][known] / (events[0][1][known].sum() or 1)
    return margins, [x[known] for x in values], shares


def _check_call(term: str, usage: str, fits: bool, variables: Any, *options: Any) -> None:
    given = [isinstance(value, Variable) for value in (*variables, *options)]
    if not fits or given != [True] * len(variables) + [False] * len(options):
        raise LexisError(f"{term} is not understood. Write {usage}.")


def _fix_s(
    term: str,
    /,
    *variables: Any,
    k: Any = None,
    knots: Any = None,
    bs: Any = "cr",
    unconditional: Any = True,
    **other: Any,
) -> tuple[Smooth, list[Variable]]:
    usage = (
        "s(x), with k=, knots=, by= or unconditional=False; te(x, y) for a surface; or re(x) for "
        "a random effect"
    )
    fits = len(variables) == 1 and bs == "cr" and isinstance(unconditional, bool) and not other
    _check_call(term, usage, fits, variables, k, knots)
    (smooth,), (x,), shares = _margins(term, variables, [k], [knots], 10)
    smooth.coefficients[:, :, 0] -= (shares @ smooth(x))[:, None]
    return replace(smooth, unconditional=unconditional), list(variables)


def _fix_te(
    term: str,
    /,
    *variables: Any,
    k: Any = None,
    knots: Any = None,
    bs: Any = "cr",
    unconditional: Any = True,
    **other: Any,
) -> tuple[TensorProduct, list[Variable]]:
    count = len(variables)
    sizes = list(k) if np.iterable(k) else [k] * count
    each = list(knots) if np.iterable(knots) else [knots] * count
    fits = 1 < count == len(sizes) == len(each) and bs == "cr" and not other
    fits &= isinstance(unconditional, bool) and all(own is None or np.iterable(own) for own in each)
    usage = "te(x, y), with k=5, k=[5, 8], knots=[x_knots, y_knots], by= or unconditional=False"
    _check_call(term, usage, fits, variables, k, knots)
    margins, values, shares = _margins(term, variables, sizes, each, 5)
    product = TensorProduct(tuple(margins), np.zeros(1), unconditional)
    return replace(product, centre=shares @ product(*values)), list(variables)


def only_as_a_term(name: str) -> NoReturn:
    raise LexisError(f"{name}() must be a term of a formula, and be given a column.")


def s(*arguments: Any, **options: Any) -> NoReturn:
    """`s(x, k=10, knots=None, by=None, unconditional=True)` in a formula."""
    only_as_a_term("s")


def te(*arguments: Any, **options: Any) -> NoReturn:
    """`te(x, y, ..., k=5, knots=None, by=None, unconditional=True)` in a formula."""
    only_as_a_term("te")


vars(s)["fix_basis"], vars(te)["fix_basis"] = _fix_s, _fix_te
