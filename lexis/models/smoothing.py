"""The penalised terms of a model, and what a fit knows of them.

With the Bayesian covariance V and the `penalty` S, the matrix F = 1 - VS takes the unpenalised
estimate to the penalised one. A term's effective degrees of freedom, `edf`, are the sum of its part
of the diagonal of F, and its `reference_df` that of 2F - FF. Its test is Wald's, of as many of its
least penalised components as that, rounded up. The test of a random effect is that of the ratio of
restricted likelihoods, referred to an equal mixture of 0 and chi-square on 1 degree of freedom.

References
----------
Wood SN (2013). On p-values for smooth components of an extended generalized additive model.
Biometrika 100, 221-228.

Self SG, Liang KY (1987). Asymptotic properties of maximum likelihood estimators and likelihood
ratio tests under nonstandard conditions. Journal of the American Statistical Association 82,
605-610.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, warn
from lexis.formula.design import Design
from lexis.formula.expression import Expression
from lexis.formula.random_effects import RandomEffect
from lexis.formula.smooths import Smooth, TensorProduct
from lexis.formula.terms import Basis
from lexis.inference.aliasing import Aliasing
from lexis.inference.chisquare import ChiSquareTest
from lexis.inference.estimates import Estimates, square_root
from lexis.inference.hypotheses import wald_test
from lexis.inference.likelihood import Likelihood
from lexis.inference.newton import Maximum
from lexis.inference.reml import Reml, covariance_at

_NEARLY_ALL = 0.9
"""The share of its degrees of freedom beyond which a smooth seems to want more."""
_FEWEST_JUDGED = 4
"""Fewer degrees of freedom than any default are a choice, and soon used up."""
COLUMNS = ["edf", "max_df", "sd", "statistic", "df", "p_value"]


@dataclass(frozen=True, eq=False)
class PenalisedTerm:
    """One curve, surface or random effect. An interaction has one for each level."""

    name: str
    term: str
    factor: Expression
    columns: np.ndarray
    penalties: tuple[np.ndarray, ...]

    @property
    def is_random(self) -> bool:
        return isinstance(self.factor.basis, RandomEffect)

    @property
    def is_unconditional(self) -> bool:
        """Whether the errors allow for the choice of its smoothness."""
        basis = self.factor.basis
        return isinstance(basis, Smooth | TensorProduct) and basis.unconditional


def penalised_terms(design: Design) -> list[PenalisedTerm]:
    """Those of a design, in the order of their columns."""
    factors = design.formula.factors
    found: dict = {}
    for text, factor in factors.items():
        inner = (v for v in factor.names.values() if isinstance(v, Basis) and v is not factor.basis)
        if any(basis.penalties for basis in inner):
            raise LexisError(
                f"{text} would lose its penalty: s(), te() and re() must be terms of their own. "
                "For a product with a column, use by=."
            )
    parts = {":".join(term): term for term in design.formula.terms}
    for penalty in design.penalties:
        # A term with a factor may bring along the term without it.
        term = next(t for t, own in design.terms.items() if penalty.columns[0] in own)
        own = [factors[text] for text in parts[term]]
        factor, *more = [f for f in own if f.basis is not None and f.basis.penalties]
        if more:
            raise LexisError(f"{term} multiplies penalised terms. For a surface, write te(x, y).")
        pattern = rf"(?<={re.escape(factor.text)})\[.*?\](?=:|$)"
        name = re.sub(pattern, "", design.names[penalty.columns[0]], count=1)
        so_far = found.get(name, PenalisedTerm(name, term, factor, penalty.columns, ()))
        found[name] = replace(so_far, penalties=(*so_far.penalties, penalty.diagonal))
    return list(found.values())


def reml_for(terms: Sequence[PenalisedTerm], size: int) -> Reml:
    """The search for the smoothing parameters of these terms, among `size` coefficients."""
    parts = [(term.columns, diagonal) for term in terms for diagonal in term.penalties]
    penalties = np.zeros((len(parts), size))
    for row, (columns, diagonal) in zip(penalties, parts, strict=True):
        row[columns] = diagonal
    unconditional = [term.is_unconditional for term in terms for _ in term.penalties]
    return Reml(penalties, np.array(unconditional, bool))


@dataclass(frozen=True, eq=False)
class Smoothing:
    """What a fit keeps of its penalties. The arrays have a value for each coefficient."""

    terms: tuple[PenalisedTerm, ...]
    penalty: np.ndarray
    edf: np.ndarray
    reference_df: np.ndarray
    components: dict[str, np.ndarray]
    """For each smooth, the combinations of the coefficients that its test sets to 0."""
    gains: dict[str, float]
    """For each random effect, the statistic of the test that its variance is 0."""
    unit: float = 1.0
    """The `penalty` is that of the `effective` likelihood with this unit of the weights."""

    @classmethod
    def of(
        cls,
        terms: Sequence[PenalisedTerm],
        reml: Reml,
        likelihood: Likelihood,
        maximum: Maximum,
        unit: float,
    ) -> Smoothing | None:
        if not terms:
            return None
        aliasing, penalty = likelihood.aliasing, reml.penalty
        squares, kept = aliasing.basis**2, ~aliasing.aliased
        covariance = covariance_at(maximum.at, penalty @ squares, likelihood.events)
        edf = kept - penalty * (squares @ covariance.diagonal)
        reference_df = kept - penalty * (squares @ covariance.squares_times(penalty @ squares))
        components, gains = {}, {}
        for term in terms:
            own = term.columns[kept[term.columns]]
            if term.is_random:
                gains[term.name] = reml.gain(likelihood, maximum, own)
                continue
            axes = np.eye(len(kept))[own]
            positions = aliasing.position(axes.T)
            metric = square_root(positions.T @ maximum.at.information @ positions)
            root = aliasing.basis[own] @ maximum.root
            least_penalised = np.linalg.svd(metric.T @ root, full_matrices=False)[0]
            rank = max(int(np.ceil(reference_df[own].sum() - 0.05)), 1)
            components[term.name] = (metric @ least_penalised[:, :rank]).T @ axes
        return cls(tuple(terms), penalty, edf, reference_df, components, gains, unit)

    def table(self, estimates: Estimates, robust: bool) -> pd.DataFrame:
        rows = []
        for term in self.terms:
            if term.is_random:
                test = ChiSquareTest(np.nan if robust else self.gains[term.name], 1)
                p_value = test.p_value / 2 if test.statistic else 1.0
                sd = self.penalty[term.columns[0]] ** -0.5
            else:
                test = wald_test(estimates, self.components[term.name])
                p_value, sd = test.p_value, np.nan
            edf = self.edf[term.columns].sum()
            rows.append((edf, len(term.columns), sd, test.statistic, test.df, p_value))
        return pd.DataFrame(rows, pd.Index([t.name for t in self.terms], name="term"), COLUMNS)

    def constraints(self, aliasing: Aliasing, columns: Collection[int]) -> np.ndarray:
        """`Aliasing.constraints`, in which a whole smooth counts as its `components`."""
        rest, rows = set(columns), []
        for term in [term for term in self.terms if rest.issuperset(term.columns)]:
            if term.is_random:
                raise LexisError(
                    f"{term.name} is a random effect, whose coefficients this test cannot judge. "
                    "fit.smooths tests whether their variance is 0."
                )
            rest.difference_update(term.columns)
            rows.append(self.components[term.name])
        return np.vstack([aliasing.constraints(rest), *rows])

    def warn_of_few_knots(self) -> None:
        """Warn of a smooth that its penalty hardly restrains, along any of its variables."""
        for term in self.terms:
            basis = term.factor.basis
            margins = basis.margins if isinstance(basis, TensorProduct) else [basis]
            stride = 1
            for margin in (margin for margin in margins if isinstance(margin, Smooth)):
                most = len(margin.knots) - 1
                edf = self.edf[term.columns[stride * np.arange(1, most + 1) - 1]].sum()
                stride *= most + 1
                if edf > _NEARLY_ALL * most and most >= _FEWEST_JUDGED and not margin.complete:
                    along = " along one variable" * (len(margins) > 1)
                    warn(
                        f"{term.name} uses {edf:.1f} of its {most} degrees of freedom{along}, so "
                        f"its {most + 1} knots may be too few to follow the data. Fit it again "
                        f"with k={2 * most + 2}, and see whether the curve changes."
                    )
                    break
