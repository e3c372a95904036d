"""What all fitted models share: coefficients, their table, contrasts and tests."""

from __future__ import annotations

import html
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np
import pandas as pd

from lexis.core.drawing import draw
from lexis.core.errors import LexisError, check_choice, counted, listed, warn
from lexis.core.saved import Saved
from lexis.core.types import NewData
from lexis.followup.outcome import Outcome
from lexis.formula.design import Design
from lexis.inference.chisquare import ChiSquareTest
from lexis.inference.effective import effective
from lexis.inference.estimates import Estimates
from lexis.inference.hypotheses import RestrictedFit, wald_test
from lexis.inference.likelihood import Likelihood
from lexis.inference.limits import exp_limits
from lexis.inference.reml import PenalisedLikelihood
from lexis.models.coefficients import Combinations, choose_terms, droppable_terms, read_combinations
from lexis.models.effects import choose_penalised, effects
from lexis.models.fingerprint import Fingerprint
from lexis.models.level_counts import LevelCounts
from lexis.models.smoothing import COLUMNS, PenalisedTerm, Smoothing

if TYPE_CHECKING:
    from matplotlib.axes import Axes


Terms = str | Sequence[str] | None
Test = Literal["likelihood_ratio", "score", "wald"]
PlotKind = Literal[
    "forest",
    "effects",
    "survival",
    "cumulative_hazard",
    "hazard",
    "mean",
    "ratio",
    "rate",
    "difference",
    "schoenfeld",
    "all_cause",
    "crude_mortality",
]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Fit(Saved, ABC):
    """A regression model, fitted by maximum likelihood.

    Attributes
    ----------
    rows : int
        The number of rows in the fit.
    events, person_time : float
        Their sums, with any weights.
    loglik : float
        The maximised log-likelihood.
    converged : bool
        Whether the iterations reached the maximum.
    clusters : int or None
        The number of clusters, if the errors are sandwich errors.
    """

    rows: int
    events: float
    person_time: float
    loglik: float
    converged: bool = True
    clusters: int | None = None
    _design: Design
    _estimates: Estimates
    _fingerprint: Fingerprint
    _likelihood: str
    """What kind of likelihood it is, in words. `lr_test` compares only those of one kind."""
    _ancillary: tuple[str, ...] = ()
    """The names of the parameters, such as shapes, that follow the design's in `_estimates`."""
    _outcome: Outcome | None = None
    """The event and the states at risk of it, by which `Multistate` checks what it is given."""
    _rows: Likelihood | None = None
    """The likelihood of the rows, for the tests that fit a smaller model."""
    _smoothing: Smoothing | None = None
    _counts: LevelCounts | None = None
    """Events and person-time by level; in a model of SMRs, observed and expected events."""

    def __getstate__(self) -> dict[str, Any]:
        # A saved model must not carry the persons' data with it.
        return {**super().__getstate__(), "_rows": None}

    @property
    def _ratio_name(self) -> str:
        """What exp(coefficient) is, for the heading of a report and the axis of a plot."""
        return "Hazard ratio"

    @property
    def _whole_design(self) -> Design:
        """The design that computes the columns: before the baseline of any strata took some."""
        return self._design

    @abstractmethod
    def _heading(self) -> list[str]:
        """The lines above the table in the summary: the model, then its data."""

    @property
    def formula(self) -> str:
        """The formula, as it was given."""
        return self._design.formula.text

    @property
    def terms(self) -> dict[str, list[str]]:
        """The names of each term's coefficients."""
        names = self._design.names
        return {term: [names[at] for at in own] for term, own in self._design.terms.items()}

    @property
    def knots(self) -> dict[str, np.ndarray]:
        """The knots of each spline."""
        return self._design.knots

    @property
    def aliased(self) -> list[str]:
        """The coefficients that cannot be estimated, because earlier columns determine theirs."""
        return self._index[self._estimates.aliasing.aliased].tolist()

    @property
    def _index(self) -> pd.Index:
        return pd.Index([*self._design.names, *self._ancillary], name="term")

    @property
    def _gaps(self) -> np.ndarray:
        return np.where(self._estimates.aliasing.aliased, np.nan, 0.0)

    @property
    def _rank(self) -> int:
        return int((~self._estimates.aliasing.aliased).sum())

    @property
    def params(self) -> pd.Series:
        """The coefficients, on the log scale. Aliased ones are missing."""
        return pd.Series(self._estimates.coefficients + self._gaps, self._index, name="estimate")

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance matrix of `params`."""
        root, gaps = self._estimates.root, self._gaps
        return pd.DataFrame(root @ root.T + gaps + gaps[:, None], self._index, self._index)

    @property
    def aic(self) -> float:
        """Akaike's criterion: twice `edf`, less twice `loglik`."""
        return 2 * self.edf - 2 * self.loglik

    @property
    def edf(self) -> float:
        """The effective degrees of freedom: with no penalty, the estimated coefficients."""
        return self._rank if self._smoothing is None else float(self._smoothing.edf.sum())

    @property
    def smooths(self) -> pd.DataFrame:
        """A row for each curve of `s`, surface of `te` and random effect of `re`.

        ``edf`` is its effective degrees of freedom, out of ``max_df``, and ``sd`` the standard
        deviation of a random effect. ``statistic``, ``df`` and ``p_value`` test for no effect.
        """
        if self._smoothing is None:
            return pd.DataFrame(index=pd.Index([], name="term"), columns=COLUMNS, dtype=float)
        return self._smoothing.table(self._estimates, robust=self.clusters is not None)

    @property
    def _penalised(self) -> tuple[PenalisedTerm, ...]:
        return () if self._smoothing is None else self._smoothing.terms

    def effects(
        self, term: str | None = None, newdata: NewData | None = None, level: float = 0.95
    ) -> pd.DataFrame:
        """The factor by which one term of `s`, `te` or `re` multiplies the hazard.

        Parameters
        ----------
        term : str, optional
            The term, its column, or a row of `smooths`. It may be left out if there is only one.
        newdata : DataFrame or mapping, optional
            Values of its variables. By default a grid between the outer knots, or all levels.
        level : float

        Returns
        -------
        DataFrame
            ``term``, the variables, and ``ratio`` with its ``lower`` and ``upper`` limits.

        Notes
        -----
        The ratio is exp f(x). A smooth f has the mean 0 among the events, and a random effect in
        the population of levels. The limits are Bayesian: they allow for the bias of smoothing, and
        hold their level on average along the curve.

        A difference from a common curve, as in ``s(x) + s(x, by=b)``, includes the main effect of
        b, and so is the ratio of a level to the reference at each x. So does the curve of a numeric
        b, for one unit. If b is a stratum it has no main effect, and that is a ratio of ratios.

        References
        ----------
        Marra G, Wood SN (2012). Coverage properties of confidence intervals for generalized
        additive model components. Scandinavian Journal of Statistics 39, 53-74.

        Examples
        --------
        >>> import lexis
        >>> fu = lexis.datasets.load("mgus2").lexis.define(exit={"month": "futime"}, status="death")
        >>> fu.lexis.cox("s(age) + sex").effects("age", {"age": [50, 90]}).round(1)
             term  age  ratio  lower  upper
        0  s(age)   50    0.2    0.2    0.3
        1  s(age)   90    2.8    2.3    3.4
        """
        curves = choose_penalised(self._penalised, term)
        return effects(
            self._whole_design, self._design.names, self._estimates, curves, newdata, level
        )

    def table(self, level: float = 0.95) -> pd.DataFrame:
        """The coefficients, and the ratios that they stand for.

        Returns
        -------
        DataFrame
            By term: ``estimate`` and ``se`` on the log scale; ``ratio``, which is exp(estimate),
            with its ``lower`` and ``upper`` limits; and the Wald ``p_value``.

        Notes
        -----
        The limits are exp(estimate ± z se), where z is the normal quantile for `level`.

        Examples
        --------
        >>> import pandas as pd
        >>> import lexis
        >>> table = pd.DataFrame({"events": [17, 28], "person_time": [843.7, 632.3], "x": [0, 1]})
        >>> lexis.poisson(table, "x").table().round(3)
                   estimate     se  ratio  lower  upper  p_value
        term
        Intercept    -3.905  0.243  0.020  0.013  0.032     0.00
        x             0.787  0.307  2.198  1.203  4.015     0.01
        """
        errors = np.linalg.norm(self._estimates.root, axis=1) + self._gaps
        table = ratio_table(self.params.to_numpy(), errors, self._index, level)
        if self._ancillary:
            table.loc[list(self._ancillary), ["ratio", "lower", "upper"]] = np.nan
        return table

    def lincom(self, weights: Combinations, level: float = 0.95) -> pd.DataFrame:
        """Linear combinations of the coefficients, with the columns of `table`.

        Parameters
        ----------
        weights : mapping, sequence or DataFrame
            A mapping from names of coefficients to weights, or a weight for each coefficient. For
            several combinations: a list of those, a mapping from labels to them, or a DataFrame
            with a row for each and coefficients as columns.
        level : float

        Notes
        -----
        For weights c, the estimate is c'b and its variance c'Vc, from `params` b and `cov` V. A
        combination that would change with the choice of aliased columns gives a warning, and is
        refused if it gives weight to one of them.

        References
        ----------
        Clayton D, Hills M (1993). Statistical Models in Epidemiology. Oxford University Press.

        Examples
        --------
        >>> import pandas as pd
        >>> import lexis
        >>> table = pd.DataFrame({"events": [17, 28], "person_time": [843.7, 632.3], "x": [0, 1]})
        >>> lexis.poisson(table, "x").lincom({"Intercept": 1, "x": 1})[["ratio", "se"]].round(3)
                       ratio     se
        term
        Intercept + x  0.044  0.189
        """
        labels, matrix = read_combinations(weights, list(self._index))
        aliasing = self._estimates.aliasing
        if (unknown := ~aliasing.estimable(aliasing.rescaled(matrix))).any():
            name, way_out = labels[unknown.argmax()], "Compare values that occur together"
            if (refused := unknown & matrix[:, aliasing.aliased].any(axis=1)).any():
                raise LexisError(
                    f"The combination {labels[refused.argmax()]!r} cannot be estimated: it gives "
                    f"weight to one of the aliased coefficients, {listed(self.aliased)}. {way_out}."
                )
            warn(
                f"The combination {name!r} cannot be estimated apart from the aliased "
                f"{listed(self.aliased)}, so its value takes those as 0. {way_out}, or simplify "
                "the model."
            )
        return ratio_table(*self._estimates.combine(matrix), pd.Index(labels, name="term"), level)

    def wald(self, terms: Terms = None) -> ChiSquareTest:
        """The Wald test that all coefficients of some terms are 0.

        Parameters
        ----------
        terms : str or list of str, optional
            Terms of the formula, or single coefficients. A column that is not itself a term stands
            for all terms that use it. By default, all terms but the intercept.

        Notes
        -----
        The statistic is b' V⁻¹ b, for those coefficients b and their covariance V, which may be
        robust. It needs no rows, and so works on a fit that was saved. It takes the aliased
        coefficients of other terms as 0, with a warning where the test depends on that.

        References
        ----------
        Clayton D, Hills M (1993). Statistical Models in Epidemiology. Oxford University Press.

        Examples
        --------
        >>> import pandas as pd
        >>> import lexis
        >>> table = pd.DataFrame({"events": [17, 28], "person_time": [843.7, 632.3], "x": [0, 1]})
        >>> lexis.poisson(table, "x").wald("x")
        Wald test of x: chi-square 6.5586 on 1 df, p = 0.0104
        """
        return self._named(wald_test(self._estimates, self._constraints(terms)), terms)

    def score_test(self, terms: Terms = None) -> ChiSquareTest:
        """The score test of some terms, at the fit without them. `terms` is as for `wald`.

        Notes
        -----
        The statistic is U' I⁻¹ U, with the score U and the information I of the whole model, where
        those coefficients are 0 and the others are fitted again. It holds when a coefficient is
        infinite.

        References
        ----------
        Clayton D, Hills M (1993). Statistical Models in Epidemiology. Oxford University Press.

        Examples
        --------
        >>> import lexis
        >>> trial = lexis.datasets.load("leukaemia")
        >>> fu = trial.lexis.define(exit={"week": "weeks"}, status="relapse")
        >>> fu.lexis.cox("treated", ties="discrete").score_test("treated")
        Score test of treated: chi-square 16.7929 on 1 df, p = 4.17e-05
        """
        smaller = RestrictedFit.of(self._maximised()[0], self._estimates, self._constraints(terms))
        return self._named(smaller.score_test(), terms)

    def tests(self, terms: Terms = None) -> pd.DataFrame:
        """The three tests that the coefficients of some terms are 0, given the other terms.

        Parameters
        ----------
        terms : str or list of str, optional
            As for `wald`. By default, the whole model.

        Returns
        -------
        DataFrame
            ``statistic``, ``df`` and ``p_value`` for "likelihood_ratio", "score" and "wald". With
            robust errors the last two are robust, and the first, which would not hold, is missing.

        Notes
        -----
        The model is fitted again to the same rows, with the same knots, and with those
        coefficients at 0. The likelihood-ratio statistic is twice the loss in `loglik`. The score
        statistic is U' I⁻¹ U, with the score U and the information I of the whole model there.
        Unlike the Wald test, both hold when a coefficient is infinite.

        With `s`, `te` or `re`, the likelihood is the penalised one at the fitted smoothness, and
        a smooth has the degrees of freedom of `smooths`. Only that table tests a random effect.

        References
        ----------
        Clayton D, Hills M (1993). Statistical Models in Epidemiology. Oxford University Press.

        Examples
        --------
        >>> import lexis
        >>> trial = lexis.datasets.load("leukaemia")
        >>> fu = trial.lexis.define(exit={"week": "weeks"}, status="relapse")
        >>> fu.lexis.cox("treated", ties="breslow").tests().round(4)
                          statistic  df  p_value
        test
        likelihood_ratio    15.2109   1   0.0001
        score               15.9305   1   0.0001
        wald                13.5783   1   0.0002
        """
        likelihood, loglik = self._maximised()
        constraints = self._constraints(terms)
        smaller = RestrictedFit.of(likelihood, self._estimates, constraints)
        ratio = smaller.likelihood_ratio_test(loglik)
        if self.clusters is not None:
            ratio = replace(ratio, statistic=np.nan)
        wald = wald_test(self._estimates, constraints)
        tests = {"likelihood_ratio": ratio, "score": smaller.score_test(), "wald": wald}
        return table_of_tests(tests, "test")

    def drop1(self, terms: Terms = None, test: Test | None = None) -> pd.DataFrame:
        """A test of each term in turn, given all the others.

        Parameters
        ----------
        terms : str or list of str, optional
            As for `wald`. By default, each term that is not part of an interaction.
        test : "likelihood_ratio", "score" or "wald", optional
            By default the likelihood-ratio test, or with robust errors the Wald test.

        Returns
        -------
        DataFrame
            By term: the name of the ``test``, its ``statistic``, ``df`` and ``p_value``, and the
            ``aic`` of the model without the term. The Wald test fits no such model, and so has no
            ``aic``; nor has a fit with `s`, `te` or `re`, whose smoothness would change.

        Notes
        -----
        The tests are those of `tests`, and the table is that of R's ``drop1``. As there, aliased
        columns of other terms take over what they can: a term that the others determine has 0
        degrees of freedom.

        References
        ----------
        Clayton D, Hills M (1993). Statistical Models in Epidemiology. Oxford University Press.

        Examples
        --------
        >>> import lexis
        >>> lung = lexis.datasets.load("lung")
        >>> fu = lung.lexis.define(exit={"day": "time"}, status=lung["status"] == 2)
        >>> fu.lexis.cox("age + sex").drop1().round(4)
                          test  statistic  df  p_value        aic
        term
        age   likelihood_ratio     3.4895   1   0.0618  1491.1860
        sex   likelihood_ratio     9.8822   1   0.0017  1497.5787
        """
        test = ("likelihood_ratio" if self.clusters is None else "wald") if test is None else test
        check_choice("test", test, get_args(Test))
        if test == "likelihood_ratio" and self.clusters is not None:
            raise LexisError(
                "A likelihood-ratio test does not hold where errors must be robust. Use "
                "test='wald' or test='score'."
            )
        if terms is None:
            terms = [term for term in droppable_terms(self._design) if term in self._choose(None)]
        likelihood, loglik = (None, np.nan) if test == "wald" else self._maximised()
        tests, aic = {}, []
        for term, own in self._choose(terms).items():
            constraints = self._without(own)
            if likelihood is None:
                tests[term] = wald_test(self._estimates, constraints)
                continue
            smaller = RestrictedFit.of(likelihood, self._estimates, constraints)
            ratio = smaller.likelihood_ratio_test(loglik)
            tests[term] = smaller.score_test() if test == "score" else ratio
            aic.append(np.nan if self._penalised else self.aic + ratio.statistic - 2 * ratio.df)
        table = table_of_tests(tests, "term").assign(aic=aic or np.nan)
        table.insert(0, "test", test)
        return table

    def _choose(self, terms: Terms) -> dict[str, tuple[int, ...]]:
        """By default, all but the intercept and random effects."""
        chosen = choose_terms(self._design, list(self._index), terms)
        random = {own.term for own in self._penalised if own.is_random and terms is None}
        return {term: own for term, own in chosen.items() if term not in random}

    def _constraints(self, terms: Terms) -> np.ndarray:
        chosen = self._choose(terms)
        columns = sum(chosen.values(), ())
        constraints, testable = self._at_zero(columns), len(self._without(columns))
        if testable < len(constraints):
            warn(
                f"The test of {listed(chosen)} takes the aliased {listed(self.aliased)} as 0. "
                f"Without that, {testable} of its {len(constraints)} degrees of freedom are left, "
                "which drop1 tests. To be rid of the doubt, simplify the model."
            )
        return constraints

    def _without(self, columns: tuple[int, ...]) -> np.ndarray:
        """As much of the hypothesis that these coefficients are 0 as the data can test."""
        return self._estimates.aliasing.testable(self._at_zero(columns), columns)

    def _at_zero(self, columns: tuple[int, ...]) -> np.ndarray:
        if self._smoothing is None:
            return self._estimates.aliasing.constraints(columns)
        return self._smoothing.constraints(self._estimates.aliasing, columns)

    def _maximised(self) -> tuple[Likelihood, float]:
        """`_refittable` and `loglik`, both less any penalty."""
        if self._smoothing is None:
            return self._refittable(), self.loglik
        penalty, unit = self._smoothing.penalty, self._smoothing.unit
        loglik = self.loglik / unit - penalty @ self._estimates.coefficients**2 / 2
        return PenalisedLikelihood(effective(self._refittable(), unit), penalty), loglik

    def _named(self, test: ChiSquareTest, terms: Terms) -> ChiSquareTest:
        return replace(test, name=f"{test.name} of {', '.join(self._choose(terms))}")

    def _lacking_in(self, larger: Fit) -> str:
        """What this model has beyond its formula that a `larger` one of its kind lacks, if any."""
        return ""

    def _refittable(self) -> Likelihood:
        """The likelihood that was maximised, which may have to read the frame again."""
        if self._rows is None:
            raise LexisError(
                "A fit that was pickled or copied has no rows. Fit the model again, or use wald() "
                "or drop1(test='wald'), which need none."
            )
        likelihood, estimates = self._rows.prepared(), self._estimates
        with np.errstate(all="ignore"):
            at = likelihood.derivatives(estimates.aliasing.position(estimates.coefficients))
        if not abs(at.loglik - self.loglik) <= 1e-10 * (abs(self.loglik) + self.events):
            raise LexisError("The frame has changed since the model was fitted. Fit it again.")
        return likelihood

    def plot(
        self, kind: PlotKind = "forest", *arguments: Any, ax: Axes | None = None, **options: Any
    ) -> Axes:
        """Draw the coefficients, or what the method named `kind` gives for the same arguments.

        Parameters
        ----------
        kind : str
            "forest", which takes `terms`, `level`, `labels`, `levels`, `digits` and `min_count`,
            as `lexis.report` does; "effects", of a term of `s`, `te` or `re`;
            "survival", "cumulative_hazard", "hazard" or "mean", which take `log` as well; "ratio",
            which takes `x`, `by` and `log`. For a Poisson fit also "rate" or "difference", which
            take those and `time_unit`. For a Cox fit also "schoenfeld", which takes `term`, `df`,
            `log` and `level`.
            For a fit with ``background=`` also "crude_mortality", or "all_cause" survival.
        all_cause : bool, optional
            For such a fit, draws what the method gives with ``kind="all_cause"``.
        ax : matplotlib Axes, optional
        bands, label, line
            ``bands=False`` leaves out the confidence bands. `label` goes in the legend, and `line`
            holds matplotlib's line properties.

        Examples
        --------
        >>> import lexis
        >>> trial = lexis.datasets.load("leukaemia")
        >>> fu = trial.lexis.define(exit={"week": "weeks"}, status="relapse")
        >>> fu.lexis.cox("treated").plot("survival", {"treated": [0, 1]}).get_ylabel()
        'Survival'
        """
        return draw(self, kind, *arguments, ax=ax, **options)

    def _warn_of_design(self) -> None:
        """For the function that fits to call, once."""
        if self._smoothing is not None:
            self._smoothing.warn_of_few_knots()
        if self.aliased:
            entangled = self._index[self._estimates.aliasing.entangled].tolist()
            renamed = f", so the names of {listed(entangled)} may not describe what they estimate"
            warn(
                f"Aliased, and so not estimated: {listed(self.aliased)}. In these rows, earlier "
                "terms determine those columns. The other coefficients are those of the model "
                f"without them{renamed if entangled else ''}. Predictions hold for combinations "
                "of values that the data have."
            )
        if self.clusters is not None and self.clusters <= self.edf:
            warn(
                f"{self.clusters} clusters are too few for robust errors of {self.edf:.0f} "
                "coefficients: the errors come out too small. Put the groups in the formula, or "
                "in strata= of cox, in place of cluster=."
            )

    def _footing(self) -> list[str]:
        lines = [f"Log-likelihood {self.loglik:.3f}, AIC {self.aic:.3f}"]
        if self._penalised:
            lines[0] += f", {self.edf:.2f} effective degrees of freedom by REML"
        if self.clusters is not None:
            lines.append(f"Sandwich errors from {counted(self.clusters, 'cluster')}")
        if self.aliased:
            lines.append(f"Aliased, and so not estimated: {', '.join(self.aliased)}")
        return lines if self.converged else [*lines, "The fit did not converge"]

    def _tables(self) -> list[pd.DataFrame]:
        """Those of the summary. The coefficients of a penalised term mean little one by one."""
        hidden = [self._design.names[at] for term in self._penalised for at in term.columns]
        tables = self.table().drop(index=hidden), self.smooths.dropna(axis=1, how="all")
        return [table.rename_axis(None) for table in tables if len(table)]

    def __repr__(self) -> str:
        shown = [table.to_string(float_format=_shown, max_rows=60) for table in self._tables()]
        return "\n".join([*self._heading(), *shown, *self._footing()])

    def _repr_html_(self) -> str:
        above, below = (
            f"<p>{'<br>'.join(map(html.escape, lines))}</p>"
            for lines in (self._heading(), self._footing())
        )
        tables = "".join(t.to_html(float_format=_shown, max_rows=60) for t in self._tables())
        return f"<div>{above}{tables}{below}</div>"


def table_of_tests(tests: Mapping[str, ChiSquareTest], name: str) -> pd.DataFrame:
    """A row for each test, in an index called `name`."""
    columns = {
        "statistic": np.array([test.statistic if test.df else np.nan for test in tests.values()]),
        "df": np.array([test.df for test in tests.values()], np.int64),
        "p_value": np.array([test.p_value for test in tests.values()]),
    }
    return pd.DataFrame(columns, pd.Index(list(tests), name=name))


def _shown(value: float) -> str:
    return f"{value:.4f}" if 1e-3 <= abs(value) < 1e5 else f"{value:.3g}"


def ratio_table(
    estimate: np.ndarray, se: np.ndarray, index: pd.Index, level: float
) -> pd.DataFrame:
    from scipy.special import ndtr

    with np.errstate(divide="ignore", invalid="ignore"):
        p_value = 2 * ndtr(-np.abs(estimate / se))
    columns = {"estimate": estimate, "se": se, **exp_limits("ratio", estimate, se, level)}
    return pd.DataFrame({**columns, "p_value": p_value}, index)
