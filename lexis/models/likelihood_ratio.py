"""The likelihood-ratio test between two fits."""

from __future__ import annotations

from lexis.curves.chisquare import ChiSquareTest
from lexis.errors import LexisError, counted, warn
from lexis.models.fit import Fit


def lr_test(a: Fit, b: Fit) -> ChiSquareTest:
    """The likelihood-ratio test between two fits to the same rows, in either order.

    One model must be a special case of the other. Splines with different knots are not.

    Examples
    --------
    >>> table = pd.DataFrame({"events": [17, 28], "person_time": [843.7, 632.3], "x": [0, 1]})
    >>> lexis.lr_test(lexis.poisson(table, "1"), lexis.poisson(table, "x"))
    Likelihood-ratio test: chi-square 6.8... on 1 df, p = 0.00...
    """
    for fit in (a, b):
        if not isinstance(fit, Fit):
            raise LexisError(f"lr_test compares two lexis fits, not a {type(fit).__name__}.")
    if a._likelihood != b._likelihood:
        raise LexisError(
            f"The likelihoods cannot be compared: one is {a._likelihood}, and the other is "
            f"{b._likelihood}. Fit both with the same options."
        )
    first, second = a._fingerprint, b._fingerprint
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
    statistic = 2 * (large.loglik - small.loglik)
    if small._rank == large._rank or statistic < -1e-6 - 1e-10 * abs(small.loglik):
        reason = (
            "they have equally many" if small._rank == large._rank else "it fits worse with more"
        )
        raise LexisError(
            f"Neither model is a special case of the other: {reason} coefficients. Compare by aic."
        )
    if a.clusters is not None or b.clusters is not None:
        warn("A likelihood-ratio test takes no account of cluster=. Use wald, which does.")
    return ChiSquareTest(max(statistic, 0.0), large._rank - small._rank, "Likelihood-ratio test")
