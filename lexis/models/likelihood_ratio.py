"""The likelihood-ratio test between two fits."""

from __future__ import annotations

import numpy as np

from lexis.core.errors import LexisError, counted, listed, warn
from lexis.followup.columns import FROM, TRANSITION, band
from lexis.inference.chisquare import ChiSquareTest
from lexis.inference.hypotheses import fits_worse
from lexis.models.fine_gray.result import FineGrayFit
from lexis.models.fit import Fit

_LEAST_DF = 0.25


def lr_test(a: Fit, b: Fit) -> ChiSquareTest:
    """The likelihood-ratio test between two fits to the same rows, in either order.

    One model must be a special case of the other. It warns if the smaller one has a column or a
    knot that the larger lacks, or a factor that was regrouped between the fits. Beyond that, as
    for a continuous column that was changed, the nesting is yours to check.

    Notes
    -----
    The statistic is twice the difference in `loglik`, and is referred to chi-square with the
    difference in the number of coefficients. To test terms of one fit, `tests` and `drop1` are
    simpler: they keep its rows and knots.

    With `s` or `te` the test is a rough one, and warns so: each fit has chosen its own smoothness,
    and the degrees of freedom are effective ones. It cannot test a random effect.

    References
    ----------
    Wilks SS (1938). The large-sample distribution of the likelihood ratio for testing composite
    hypotheses. The Annals of Mathematical Statistics 9, 60-62.

    Examples
    --------
    >>> import pandas as pd
    >>> import lexis
    >>> table = pd.DataFrame({"events": [17, 28], "person_time": [843.7, 632.3], "x": [0, 1]})
    >>> lexis.lr_test(lexis.poisson(table, "1"), lexis.poisson(table, "x"))
    Likelihood-ratio test: chi-square 6.8... on 1 df, p = 0.00...
    """
    for fit in (a, b):
        if not isinstance(fit, Fit):
            raise LexisError(f"lr_test compares two lexis fits, not a {type(fit).__name__}.")
        if isinstance(fit, FineGrayFit):
            raise LexisError(
                "A Fine-Gray fit maximises a weighted pseudo-likelihood, for which lr_test does "
                "not hold. Test the terms with wald() or score_test() of the larger fit."
            )
    if a._likelihood != b._likelihood:
        raise LexisError(
            f"The likelihoods cannot be compared: one is {a._likelihood}, and the other is "
            f"{b._likelihood}. Fit both with the same options."
        )
    first, second = a._fingerprint, b._fingerprint
    _refuse_other_rates(a, b)
    if first.digest != second.digest:
        sizes = [
            f"{counted(f.rows, 'row')} with {counted(f.events, 'event')}" for f in (first, second)
        ]
        raise LexisError(
            f"The fits are on different rows: {sizes[0]}, and {sizes[1]}. Use the same frame, "
            "outcome and weights for both, and first remove the rows that either one lacks a "
            "covariate in."
        )
    small, large = sorted((a, b), key=lambda fit: fit._rank)
    statistic, df = 2 * (large.loglik - small.loglik), float(large._rank - small._rank)
    if a._penalised or b._penalised:
        df = _effective_difference(small, large)
    unnested = "Neither model is a special case of the other: {} coefficients. Compare by aic."
    if small._rank == large._rank:
        raise LexisError(unnested.format("they have equally many"))
    if fits_worse(large.loglik, small.loglik):
        raise LexisError(
            f"{unnested.format('it fits worse with more')} If they are nested, the larger fit is "
            "not at its highest maximum: simplify it."
        )
    if not (a.converged and b.converged):
        warn("One of the fits did not converge, so do not rely on the test. Simplify that model.")
    if extra := _only_in_smaller(small, large):
        warn(
            f"Only the smaller model has {extra}. The test holds only if that model is still a "
            "special case of the larger one; if it is not, compare by aic."
        )
    if a.clusters is not None or b.clusters is not None:
        warn("A likelihood-ratio test takes no account of cluster=. Use wald, which does.")
    return ChiSquareTest(max(statistic, 0.0), df, "Likelihood-ratio test")


def _refuse_other_rates(a: Fit, b: Fit) -> None:
    """Refuse fits to the same follow-up that expect different numbers of events in it."""
    holders = [getattr(fit, "_background", None) or fit for fit in (a, b)]
    first, second = (getattr(holder, "expected", None) for holder in holders)
    if first is None or second is None or np.isclose(first, second, 1e-6, 0):
        return
    if np.allclose([a.events, a.person_time], [b.events, b.person_time], 1e-6, 0, equal_nan=True):
        raise LexisError(
            f"The fits have different {'reference' if holders[0] is a else 'background'} rates: "
            f"one expects {first:,.7g} events, and the other {second:,.7g}. Neither is then a "
            "special case of the other. Give both the same rates."
        )


def _effective_difference(small: Fit, large: Fit) -> float:
    """The degrees of freedom between penalised fits, if a test is possible at all."""
    first, second = ({t.term for t in fit._penalised if t.is_random} for fit in (small, large))
    if first or second:
        raise LexisError(
            f"The likelihood of a fit with {listed(sorted(first | second))} is that given the "
            "random effects, which lr_test cannot compare. fit.smooths tests whether their "
            "variance is 0, and fit.tests(terms) tests other terms."
        )
    fewer, more = (
        fit._rank if fit._smoothing is None else fit._smoothing.reference_df.sum()
        for fit in (small, large)
    )
    if more - fewer < _LEAST_DF or large.loglik < small.loglik:
        raise LexisError(
            "Smoothing has left the larger model no more flexible than the smaller one "
            f"({large.edf:.2f} and {small.edf:.2f} effective degrees of freedom), so there is "
            "nothing to test. Compare by aic, or test a term of one fit with tests()."
        )
    warn(
        "Between fits with s() or te(), the likelihood-ratio test is approximate, and its p-value "
        "tends to be too small: each fit chose its own smoothness. To test a term, prefer "
        "fit.smooths or fit.tests(terms)."
    )
    return float(more - fewer)


def _only_in_smaller(small: Fit, large: Fit) -> str:
    """What suggests that two models are not nested, or else no text."""
    if columns := sorted(_variables(small) - _variables(large)):
        return listed(columns)
    if small._counts and large._counts and (changed := small._counts.regrouped(large._counts)):
        return f"its values of {listed(changed)}, which has changed between the fits"
    known = _knots(large)
    for variable, knots in _knots(small).items():
        near = np.isclose(knots[:, None], known.get(variable, knots), rtol=1e-12, atol=1e-8)
        if not near.any(axis=1).all():
            return f"the knots {listed(knots[~near.any(axis=1)].round(3))}"
    return small._lacking_in(large)


def _variables(fit: Fit) -> set[str]:
    """The columns of the formula. A band counts as its timescale, and states as transitions."""
    names = {column.removesuffix(band("")) for column in fit._design.columns}
    return names | {FROM} if TRANSITION in names else names


def _knots(fit: Fit) -> dict[str, np.ndarray]:
    """All knots on each variable."""
    knots: dict[str, np.ndarray] = {}
    for factor in fit._design.formula.factors.values():
        for x, own in factor.breakpoints:
            knots[x.source] = np.union1d(knots.get(x.source, []), own)
    return knots
