"""Formulas, from their text to a `Design` whose knots and levels are fixed.

formulaic parses the text and decides which factors of a term lose their reference level. The
columns are computed here, block by block, so that no fit needs the whole matrix.

With all rows in memory, `Formula.parse` and `design.design_for` are enough. Over batches, the
steps are `missing`, `fixed`, `survey` (which adds up) and `Design.of`.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, counted, listed, warn
from lexis.core.findings import Tally
from lexis.formula.by import expand_by, warn_of_codes, with_levels
from lexis.formula.expression import Expression, Sample
from lexis.formula.factors import Labels, Numbers, Seen, check_among_all, check_row_by_row, evaluate
from lexis.formula.quoting import Quoted
from lexis.formula.rows import take_rows, with_columns
from lexis.formula.scope import calling_scope
from lexis.formula.splines import Spline, spline_argument
from lexis.formula.undefined import may_hide_undefined

SOME_ROWS = 64


@dataclass(frozen=True)
class Survey:
    """What some rows show of each factor. Those of two batches add up."""

    seen: Mapping[str, Seen] = field(default_factory=dict)
    undefined: frozenset[str] = frozenset()
    """The factors that are missing in some row although their columns are not."""

    def __add__(self, other: Survey) -> Survey:
        both = {text: self.seen[text] + other.seen[text] for text in self.seen.keys() & other.seen}
        return Survey({**self.seen, **other.seen, **both}, self.undefined | other.undefined)


@dataclass(frozen=True, eq=False)
class Formula:
    """A right-hand formula, with the variables that it takes from the calling scope."""

    text: str
    terms: tuple[tuple[str, ...], ...]
    """Each term's factors. The intercept has none."""
    factors: Mapping[str, Expression]
    intercept: bool = True
    """If False, factors are coded as with an intercept, but the design has no such column."""
    by: tuple[tuple[str, str], ...] = ()
    """Each penalised factor that was written with `by=`, and the factor which that named."""

    @classmethod
    def parse(cls, text: Any, columns: Collection[str], *, intercept: bool = True) -> Formula:
        """Read a formula for a frame with these columns."""
        import formulaic

        if not isinstance(text, str):
            raise LexisError(f"The formula must be text, such as 'age + sex', not {text!r}.")
        quoted = Quoted(text, columns, hide_text=True)
        try:
            parsed = formulaic.Formula(quoted.text)
        except (formulaic.errors.FormulaicError, SyntaxError) as error:
            reason = quoted.restored(str(error).partition("\n")[0]) + _backticks_hint(text, columns)
            raise LexisError(f"The formula {text!r} cannot be read: {reason}") from None
        if not isinstance(parsed, formulaic.SimpleFormula):
            raise LexisError(
                f"The formula {text!r} must be a right-hand side alone, such as 'age + sex'. The "
                "events and the person-time come from the frame."
            )
        _warn_of_arithmetic(quoted)
        _warn_of_nesting(quoted, parsed)
        scope, factors = calling_scope(), {}
        written: dict[str, str] = {}
        terms: list[tuple[str, ...]] = [] if intercept else [()]
        expanded, pairs = expand_by(parsed, scope)
        for term in expanded:
            own = []
            for factor in (factor for factor in term.factors if factor.expr != "1"):
                is_name = factor.eval_method.value != "python"
                label = quoted.names.get(factor.expr) or quoted.restored(factor.expr)
                if written.setdefault(label, factor.expr) != factor.expr:
                    raise LexisError(
                        f"The formula has {label} both as a column and as an expression. Rename "
                        "that column."
                    )
                if label not in factors:
                    is_name |= factor.expr in quoted.names
                    factors[label] = _parse_factor(label, is_name, columns, scope, text)
                own.append(label)
            terms.append(tuple(own))
        labels = {source: label for label, source in written.items()}
        by = tuple((labels[smooth.expr], labels[other.expr]) for smooth, other in pairs)
        return cls(" ".join(text.split()), tuple(dict.fromkeys(terms)), factors, intercept, by)

    @property
    def columns(self) -> list[str]:
        """The columns of the frame that the formula reads."""
        return list(dict.fromkeys(c for factor in self.factors.values() for c in factor.columns))

    def missing(self, data: pd.DataFrame) -> dict[str, np.ndarray]:
        """For each column that is needed and has gaps, where they are.

        Columns are tested, and not only results, since `I(bmi > 30)` is False for a missing bmi.
        """
        needed = (c for factor in self.factors.values() for c in factor.needed_columns)
        gaps = {column: pd.isna(data[column].array) for column in dict.fromkeys(needed)}
        return {column: mask for column, mask in gaps.items() if mask.any()}

    def coded(self, data: pd.DataFrame) -> pd.DataFrame:
        """`data` in which text that only serves as levels is categorical: small, and quick."""
        computed = {
            column
            for factor in self.factors.values()
            if factor.column is None and factor.categorised_column is None
            for column in factor.columns
        }
        levels = {name: data[name] for name in self.columns if name not in computed}
        text = {name: _as_categories(v) for name, v in levels.items() if _is_text(v)}
        return with_columns(data, text)

    def fixed(self, sample: Sample) -> Formula:
        """The formula with its knots, centres and the like taken from the rows of the fit."""
        factors = {text: factor.fixed(sample) for text, factor in self.factors.items()}
        for factor in factors.values():
            check_row_by_row(factor, sample.some())
        for smooth, by in self.by:
            factors[by] = with_levels(factors[by], sample)
            # Beside another curve of the same variables, the product is a difference from that.
            own = set(factors[smooth].columns)
            curves = [
                term
                for term in self.terms
                if any(factors[t].basis and own <= set(factors[t].columns) for t in term)
            ]
            if len(curves) == 1:
                warn_of_codes(factors[smooth], factors[by], sample)
        return replace(self, factors=factors)

    def survey(self, data: pd.DataFrame) -> tuple[Survey, np.ndarray]:
        """The levels in some rows of a fixed formula, and the rows where all factors are known."""
        values = {text: _surveyed(factor, data) for text, factor in self.factors.items()}
        used, undefined = np.ones(len(data), bool), set()
        for text, value in values.items():
            check_among_all(self.factors[text], data, value)
            if isinstance(value, Numbers) and np.isfinite(value.columns).all():
                continue
            if isinstance(value, Numbers):
                _refuse_infinite(self.factors[text], value, data)
            if (missing := value.missing).any():
                used &= ~missing
                undefined.add(text)
        seen = {text: Seen.of(value, used) for text, value in values.items()} if used.any() else {}
        return Survey(seen, frozenset(undefined)), used


def _is_text(values: pd.Series) -> bool:
    if values.dtype == object:
        return pd.api.types.infer_dtype(values) == "string"
    return isinstance(values.dtype, pd.StringDtype)


def _as_categories(text: pd.Series) -> pd.Series:
    """Split rows repeat their person's value, and to compare text is quicker than to hash it."""
    values = text.array
    is_plain = text.dtype == object or len(text) < 10_000 or text.hasnans
    if is_plain or len(_run_starts(values[:1000])) > 250:
        return text.astype("category")
    heads = _run_starts(values)
    runs = pd.Categorical(values.take(heads))
    return pd.Series(runs.repeat(np.diff(heads, append=len(text))), text.index)


def _run_starts(values: Any) -> np.ndarray:
    return np.flatnonzero(np.append(True, np.asarray(values[1:] != values[:-1], bool)))


def _surveyed(factor: Expression, data: pd.DataFrame) -> Numbers | Labels:
    """`evaluate`. For a basis, fewer columns may do that are finite in the same rows."""
    support = None if factor.basis is None else factor.basis.support
    if support is None or len(data) < SOME_ROWS or may_hide_undefined(factor):
        return evaluate(factor, data)
    one = evaluate(factor, take_rows(data, slice(1)))
    if isinstance(factor.basis, Spline) and isinstance(one, Numbers):
        x = spline_argument(factor.variables(data)[0])
        if np.isfinite(factor.basis(np.array([x.min(), x.max()]))).all():
            return replace(one, columns=x[None])
    if isinstance(one, Labels) or len(one.columns) <= 3 * len(support.offsets):
        return evaluate(factor, data)
    return replace(one, columns=factor.local(data)[1])


def _parse_factor(
    text: str, is_name: bool, columns: Collection[str], scope: Mapping[str, Any], formula: str
) -> Expression:
    try:
        return Expression.parse(text, is_name, columns, scope)
    except LexisError as error:
        raise LexisError(f"{error}{_backticks_hint(formula, columns)}") from None


def _backticks_hint(formula: str, columns: Collection[str]) -> str:
    """A sentence to append, if the formula seems to name a column that needs backticks."""
    bare = [
        name
        for name in map(str, columns)
        if re.search(r"[^\w.]|^\d", name) and name in formula and f"`{name}`" not in formula
    ]
    return f" Put such a name in backticks: `{max(bare, key=len)}`." if bare else ""


def _warn_of_arithmetic(quoted: Quoted) -> None:
    """Warn of arithmetic that does nothing, since outside I() the operators work on terms."""
    from formulaic.parser.algos.tokenize import tokenize

    tokens = list(tokenize(quoted.text))
    for at, (left, sign) in enumerate(itertools.pairwise(tokens[:-1])):
        right = tokens[at + 2]
        first, second = quoted.restored(left.token), quoted.restored(right.token)
        is_term = left.kind.value in ("name", "python")
        if sign.token in ("**", "^") and is_term:
            warn(
                f"In a formula, {sign.token} makes interactions, so the power of {first} is just "
                f"{first}. For its square, write I({first}**2)."
            )
        if (
            sign.token in ("*", ":")
            and is_term
            and first.replace(" ", "") == second.replace(" ", "")
        ):
            warn(
                f"In a formula, {sign.token} makes interactions, so {first}{sign.token}{first} is "
                f"just {first}. For its square, write I({first}**2)."
            )
        known = {"0", "1", *(token.token for token in tokens[: at + 1])}
        if sign.token == "-" and right.kind.value in ("name", "value") and right.token not in known:
            warn(
                f"In a formula, - takes a term out, and there is no term {second} before it. To "
                f"subtract, write the difference inside I(), as in I(x - {second})."
            )


def _warn_of_nesting(quoted: Quoted, parsed: Any) -> None:
    """formulaic reads `a %in% b` as `b + a:b`, and R as `a:b`."""
    import formulaic

    if "%in%" not in quoted.text:
        return
    in_r: Any = formulaic.Formula(quoted.text.replace("%in%", ":"))
    if added := [quoted.restored(str(term)) for term in parsed if term not in list(in_r)]:
        warn(
            f"%in% adds {listed(added)} to the formula, which in R it does not. For R's model, "
            "write a:b in place of a %in% b. To keep the main effect, write b/a."
        )


def _refuse_infinite(factor: Expression, value: Numbers, data: pd.DataFrame) -> None:
    infinite = np.isinf(value.columns).any(axis=0)
    for column in factor.columns:
        if data[column].dtype.kind == "f":
            infinite |= value.missing & np.isinf(data[column].to_numpy(float, na_value=np.nan))
    if infinite.any():
        row = data[factor.columns].iloc[int(infinite.argmax())]
        where = ", ".join(f"{column} is {value}" for column, value in row.items())
        hint = "For the logarithm of a timescale, use integrate=True, or in cox time_varying=."
        if "-inf" in where:
            hint = "The band below the first break is -inf: wrap it in C(), or add a break."
        raise LexisError(
            f"{factor.text} in the formula is infinite where {where}. Change the term, or leave "
            f"such rows out. {hint}"
        )


@dataclass(frozen=True)
class MemorySample:
    """A `Sample` of rows in memory."""

    data: pd.DataFrame
    counts: np.ndarray

    def some(self) -> pd.DataFrame:
        return spread_rows(self.data)

    def all(self, columns: list[str]) -> pd.DataFrame:
        return self.data[columns]

    def distinct(self, column: str) -> Collection[Any]:
        return self.data[column].dropna().unique()

    def events(self, columns: list[str]) -> tuple[pd.DataFrame, np.ndarray]:
        rows = np.flatnonzero(self.counts)
        return take_rows(self.data[columns], rows), self.counts[rows].astype(float)


def spread_rows(data: pd.DataFrame) -> pd.DataFrame:
    """A few rows from all over a frame."""
    return take_rows(data, np.linspace(0, len(data) - 1, min(len(data), SOME_ROWS)).astype(int))


def report_missing(tally: Tally, names: Collection[str], unit: str = "person-years") -> None:
    """Warn of the rows that a fit leaves out because `names` are missing in them."""
    if tally:
        who = f" ({tally.who})" if tally.ids else ""
        warn(
            f"Left out {counted(tally.rows, 'row')}{who} with {counted(tally.events, 'event')} and "
            f"{tally.person_time:,.6g} {unit}, because of missing values in "
            f"{listed(sorted(names))}. Fill them in, or remove those rows first."
        )


def no_rows(names: Collection[str] = ()) -> LexisError:
    """The error for a fit with nothing to fit."""
    if names:
        return LexisError(f"No row is left to fit: each lacks one of {listed(sorted(names))}.")
    return LexisError("There are no rows at risk to fit. Check the frame, to= and from_=.")
