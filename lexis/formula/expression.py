"""The Python expressions in a formula: their names, and fixing what they learn from the data."""

from __future__ import annotations

import ast
import builtins
import copy
import inspect
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial
from types import CodeType, ModuleType
from typing import Any, Protocol

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, listed, suggestion
from lexis.core.sizes import SPLINE_COLUMNS
from lexis.formula import arithmetic, portable
from lexis.formula.captured import frozen
from lexis.formula.forms import Form
from lexis.formula.functions import TERMS
from lexis.formula.quoting import Quoted
from lexis.formula.terms import Basis, Variable

_DATA = "_lexis_data"
_SUMMARY = "_lexis_summary"
_FORMS = "_lexis_forms"
KNOW_MISSING = {"isna", "isnull", "notna", "notnull", "isnan", "fillna", "nan_to_num"}
_FROM_R = {
    "factor": " Write C(x).",
    "relevel": " Write C(x, ref=...).",
    "offset": " Person-time is the offset already; for expected events, pass reference=.",
    "strata": " In a Cox model, pass strata=.",
    "cluster": " Pass cluster=.",
}


class Sample(Protocol):
    """The complete rows of a fit, as far as knots and centres need them."""

    def some(self) -> pd.DataFrame:
        """A few rows, with all columns."""

    def all(self, columns: list[str]) -> pd.DataFrame:
        """These columns of all rows."""

    def distinct(self, column: str) -> Collection[Any]:
        """The values of a column, or some of them if they are more than `FEW_LEVELS`."""

    def events(self, columns: list[str]) -> tuple[pd.DataFrame, np.ndarray]:
        """These columns at the events, and how many events each row stands for."""


@dataclass(frozen=True)
class Categorised:
    """What `C(...)` gives: values to be treated as levels, and how to code them."""

    values: Any
    contrasts: Any = None
    levels: Any = field(default=None, kw_only=True)
    ref: Any = field(default=None, kw_only=True)


@lru_cache(maxsize=512)
def _compiled(source: str) -> CodeType:
    return arithmetic.compile_guarded(source)


def _column_of(node: ast.AST) -> str | None:
    match node:
        case ast.Subscript(ast.Name(name), ast.Constant(str(column))) if name == _DATA:
            return column
    return None


def _columns_in(node: ast.AST) -> list[str]:
    return list(dict.fromkeys(c for c in map(_column_of, ast.walk(node)) if c is not None))


def _handled_in(tree: ast.AST) -> set[str]:
    """The columns whose missing values are tested for or filled in."""
    return {
        column
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and getattr(node.func, "attr", None) in KNOW_MISSING
        for column in _columns_in(node)
    }


def _read_column(column: str) -> ast.expr:
    return ast.Subscript(ast.Name(_DATA, ast.Load()), ast.Constant(column), ast.Load())


@dataclass(frozen=True, eq=False)
class Expression:
    """One factor of a formula, with the values of all its names that are not columns."""

    text: str
    """As the user wrote it, and as the coefficients are named."""
    tree: ast.expr
    names: Mapping[str, Any] = field(default_factory=dict)
    source: str = field(init=False)
    columns: list[str] = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "source", ast.unparse(self.tree))
        object.__setattr__(self, "columns", _columns_in(self.tree))

    def __reduce__(self) -> tuple[Any, ...]:
        from formulaic.transforms import TRANSFORMS

        # Some of formulaic's transforms do not pickle at all, so they go by name.
        by_id = {id(transform): key for key, transform in TRANSFORMS.items()}
        keys = {name: by_id[id(value)] for name, value in self.names.items() if id(value) in by_id}
        others = {name: value for name, value in self.names.items() if name not in keys}
        return _restore, (self.text, self.source, keys, portable.dumps(others))

    @classmethod
    def parse(
        cls, text: str, is_name: bool, columns: Collection[str], scope: Mapping[str, Any]
    ) -> Expression:
        """Look each name up among the columns, then in `scope`, then among the transforms."""
        if is_name:
            if text not in columns:
                raise _unknown(text, columns, text in scope)
            return cls(text, _read_column(text))
        quoted = Quoted(text, columns)
        tree = ast.parse(quoted.text, mode="eval").body
        _check_operators(tree, text)
        resolver = _Resolver(tree, columns, scope, quoted.names)
        expression = cls(text, resolver.visit(tree), resolver.names)
        if not expression.columns:
            raise LexisError(
                f"{text} in the formula uses no column of the frame. Keep its values in a column, "
                "where they follow the rows, and name that."
            )
        return expression

    @property
    def column(self) -> str | None:
        """The column, if the expression is nothing more."""
        return _column_of(self.tree)

    @property
    def categorised_column(self) -> str | None:
        """The column, if the expression is `C` of just that."""
        match self.tree:
            case ast.Call(ast.Name(name), [first, *_]) if self.names.get(name) is Categorised:
                return _column_of(first)
        return None

    @property
    def basis(self) -> Basis | None:
        """The basis, if the expression is a term that has fixed one."""
        match self.tree:
            case ast.Call(ast.Name(name)) if isinstance(self.names.get(name), Basis):
                return self.names[name]
        return None

    @property
    def has_summary(self) -> bool:
        """Whether it was fixed with something from all the rows, such as a mean."""
        return any(name.startswith(_SUMMARY) for name in self.names)

    @property
    def breakpoints(self) -> list[tuple[Expression, np.ndarray]]:
        """If it is a `basis` with knots: each of its variables, and the knots on that."""
        if self.basis is None or not isinstance(self.tree, ast.Call):
            return []
        return list(zip(map(self._part, self.tree.args), self.basis.breakpoints, strict=False))

    @property
    def arguments(self) -> list[Expression]:
        """The variables of a `basis`."""
        assert isinstance(self.tree, ast.Call)
        return [*map(self._part, self.tree.args)]

    def variables(self, data: Any) -> list[Any]:
        """What a `basis` is called with on a frame."""
        return [argument(data) for argument in self.arguments]

    def local(self, data: Any) -> tuple[np.ndarray, np.ndarray]:
        """`Basis.local` on a frame, if it is a `basis` with a support."""
        assert self.basis is not None
        with np.errstate(all="ignore"):
            return self.basis.local(*self.variables(data))

    @property
    def needed_columns(self) -> list[str]:
        """The columns whose missing values it neither tests for nor fills in."""
        handled = _handled_in(self.tree)
        return [column for column in self.columns if column not in handled]

    def filling(self, values: Mapping[str, float]) -> Expression:
        """With these `values` in the gaps of columns, unless it deals with those gaps itself."""
        if values.keys().isdisjoint(self.columns):
            return self
        filler = _Filler(values, self.needed_columns)
        return Expression(self.text, filler.visit(copy.deepcopy(self.tree)), self.names)

    def _part(self, node: ast.expr) -> Expression:
        return Expression(self.text, node, self.names)

    def parts_of(self, column: str) -> Iterator[Expression]:
        """The largest parts that depend on `column` and on no other."""
        if self.columns == [column] and not isinstance(self.tree, ast.Attribute):
            yield self
        elif column in self.columns:
            for child in ast.iter_child_nodes(self.tree):
                node = child.value if isinstance(child, ast.keyword) else child
                if isinstance(node, ast.expr):
                    yield from self._part(node).parts_of(column)

    @property
    def forms(self) -> Mapping[str, Form]:
        """Those of its columns at the fit."""
        return {c: form for c, form in self.names.get(_FORMS, {}).items() if c in self.columns}

    def check_comparisons(self, data: pd.DataFrame, role: str) -> None:
        """Question a user's settings that would fail a comparison by their form alone."""
        nodes = list(ast.walk(self.tree)) if self.forms else []
        if any(isinstance(n, ast.Compare) or getattr(n, "attr", "") == "isin" for n in nodes):
            for column, form in self.forms.items():
                form.check(data[column], self.text, role)

    def __call__(self, data: Any) -> Any:
        """The value on a frame, or on a mapping of Series."""
        if forms := self.forms:
            data = {c: forms[c].restore(data[c]) if c in forms else data[c] for c in self.columns}
        try:
            with np.errstate(all="ignore"):
                return eval(_compiled(self.source), {**arithmetic.NAMES, **self.names, _DATA: data})
        except LexisError:
            raise
        except Exception as error:
            if "Pass a value for `extrapolation`" in str(error):
                raise LexisError(
                    f"{self.text} is needed beyond its bounds, which by default are the least and "
                    "the greatest value at the starts of the rows. Use ns(), which goes on as a "
                    "line; or give it lower_bound= and upper_bound= that cover all the follow-up "
                    "and predictions, or extrapolation='extend'."
                ) from error
            raise LexisError(
                f"{self.text} in the formula cannot be computed: {type(error).__name__}: {error}"
            ) from error

    def fixed(self, sample: Sample) -> Expression:
        """The expression with its knots, means and the like replaced by those of `sample`."""
        if self.column is not None:
            return self
        fixer = _Fixer(self, sample)
        fixed = Expression(self.text, fixer.visit(copy.deepcopy(self.tree)), fixer.names)
        if not fixed.columns:
            raise LexisError(
                f"{self.text} in the formula is a summary of the rows, with no value of its own "
                "in each, or holds values from outside the frame. Compute what you mean as a "
                "column, and name that."
            )
        if fixed.categorised_column is not None or fixed.basis is not None:
            return fixed
        some = sample.some()
        found = {c: Form.of(some[c], partial(sample.distinct, c)) for c in self.columns}
        forms = {column: form for column, form in found.items() if form}
        return Expression(self.text, fixed.tree, {**fixed.names, _FORMS: forms})


def _restore(text: str, source: str, keys: Mapping[str, str], others: bytes) -> Expression:
    from formulaic.transforms import TRANSFORMS

    names = {name: TRANSFORMS[key] for name, key in keys.items()} | portable.loads(others)
    return Expression(text, ast.parse(source, mode="eval").body, names)


def _exp10(x: Any) -> Any:
    """10 to the power of x. formulaic's function of this name gives x to the power of 10."""
    return 10.0**x


def _check_operators(tree: ast.expr, text: str) -> None:
    """Refuse what R and Stata read in one way, and Python, without complaint, in another."""
    for node in ast.walk(tree):
        if isinstance(node, ast.BitXor):
            raise LexisError(
                f"{text} in the formula uses ^, which is no power in Python. Write **."
            )
        for side in (node.left, *node.comparators) if isinstance(node, ast.Compare) else ():
            match side:
                case ast.BinOp(ast.Compare(), _, ast.Compare()):
                    pass
                case ast.BinOp(op=ast.BitAnd() | ast.BitOr()):
                    raise LexisError(
                        f"In {text}, Python would work out & or | before the comparison. Put each "
                        "comparison in brackets, as in I((age > 60) & (dose > 0))."
                    )


def _unknown(name: str, columns: Collection[str], in_scope: bool = False) -> LexisError:
    hint = " To use your variable of that name, assign it as a column." if in_scope else ""
    if not hint and name.partition(".")[0] in columns:
        hint = f" To compute it from a column, write I({name})."
    return LexisError(
        f"The formula names {name!r}, which the frame lacks.{hint or suggestion(name, columns)} "
        f"Its columns are {listed(columns, 30)}."
    )


class _Resolver(ast.NodeTransformer):
    """Turns the names of columns into look-ups, and collects the values of the others."""

    def __init__(
        self,
        tree: ast.expr,
        columns: Collection[str],
        scope: Mapping[str, Any],
        quoted: Mapping[str, str],
    ) -> None:
        from formulaic.transforms import TRANSFORMS

        self.columns, self.scope, self.quoted = columns, scope, quoted
        own = {"C": Categorised, "pd": pd, "exp10": _exp10, **TERMS}
        self.known = {**vars(builtins), "sqrt": np.sqrt, **TRANSFORMS, **own}
        self.names: dict[str, Any] = {}
        self.attributes = {n.attr for n in ast.walk(tree) if isinstance(n, ast.Attribute)}
        self.local = {n.target.id for n in ast.walk(tree) if isinstance(n, ast.NamedExpr)}

    def visit_Lambda(self, node: Any) -> ast.AST:
        """The variables of a lambda or a comprehension hide columns within it, and only there."""
        outer = self.local
        if isinstance(node, ast.Lambda):
            node.args = self.visit(node.args)
            self.local = outer | {n.arg for n in ast.walk(node.args) if isinstance(n, ast.arg)}
            node.body = self.visit(node.body)
        else:
            first = node.generators[0]
            source, first.iter = self.visit(first.iter), ast.Constant(None)
            targets = (n for each in node.generators for n in ast.walk(each.target))
            self.local = outer | {n.id for n in targets if isinstance(n, ast.Name)}
            self.generic_visit(node)
            first.iter = source
        self.local = outer
        return node

    visit_ListComp = visit_SetComp = visit_DictComp = visit_GeneratorExp = visit_Lambda

    def visit_Call(self, node: ast.Call) -> ast.expr:
        if not isinstance(node.func, ast.Name) or node.func.id in self.local:
            return self.generic_visit(node)  # type: ignore[return-value]
        # A function is never a column, so a birth cohort named C does not hide C().
        name = self.quoted.get(node.func.id, node.func.id)
        match node.args:
            case [ast.Constant(str(column))] if name == "Q":
                return Expression.parse(column, True, self.columns, {}).tree
        users = name not in ("C", "I") and callable(self.scope.get(name))
        if not users and name not in self.known:
            hint = _FROM_R.get(name) or suggestion(name, self.known.keys() - vars(builtins))
            raise LexisError(f"The formula calls {name}(), which is not defined.{hint}")
        self.names[f"{name}_"] = frozen(self.scope[name]) if users else self.known[name]
        arguments, keywords = ([*map(self.visit, part)] for part in (node.args, node.keywords))
        return ast.Call(ast.Name(f"{name}_", ast.Load()), arguments, keywords)

    def visit_Name(self, node: ast.Name) -> ast.expr:
        name = self.quoted.get(node.id, node.id)
        if name in self.local:
            return node
        if name in self.columns:
            return _read_column(name)
        if name not in self.scope and name not in self.known:
            raise _unknown(name, self.columns)
        # Names that end in _ are those of functions.
        key = f"{node.id}value" if node.id.endswith("_") else node.id
        self.names[key] = (
            frozen(self.scope[name], self.attributes) if name in self.scope else self.known[name]
        )
        return ast.Name(key, ast.Load())


@dataclass
class _Filler(ast.NodeTransformer):
    """Puts `values` in the gaps of some `columns`."""

    values: Mapping[str, float]
    columns: Collection[str]

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        column = _column_of(node)
        if column is None or column not in self.values or column not in self.columns:
            return self.generic_visit(node)
        fill = ast.Attribute(node, "fillna", ast.Load())
        return ast.Call(fill, [ast.Constant(self.values[column])], [])

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        """``x.notna() * x`` is meant to be 0 in the gaps."""
        if not isinstance(node.op, ast.Mult):
            return self.generic_visit(node)
        tested = _handled_in(node)
        node.left, node.right = (
            _Filler(self.values, {*self.columns, *tested} - _handled_in(side)).visit(side)
            for side in (node.left, node.right)
        )
        return node


class _Fixer(ast.NodeTransformer):
    """Replaces, from the inside out, each call whose result for one row depends on the others."""

    def __init__(self, expression: Expression, sample: Sample) -> None:
        self.text, self.names, self.sample = expression.text, dict(expression.names), sample

    def _value(self, node: ast.expr, data: Any = None) -> Any:
        return Expression(self.text, node, self.names)(data)

    def _name(self, value: Any, prefix: str = "_lexis") -> ast.Name:
        name = f"{prefix}_{len(self.names)}"
        self.names[name] = value
        return ast.Name(name, ast.Load())

    def visit_Lambda(self, node: ast.AST) -> ast.AST:
        return node

    visit_ListComp = visit_SetComp = visit_DictComp = visit_GeneratorExp = visit_Lambda  # type: ignore[assignment]

    def _settled(self, node: ast.expr) -> ast.expr:
        """A part with no column, such as `Settings.cut` or `pd.read_csv(path)`, as it is today."""
        if any(isinstance(n, ast.Name) and n.id not in self.names for n in ast.walk(node)):
            return node
        value = self._value(node)
        if callable(value) or isinstance(value, Iterator | ModuleType):
            return self.generic_visit(node)  # type: ignore[return-value]
        return self._name(frozen(value))

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        return self.generic_visit(node) if _columns_in(node) else self._settled(node)

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        """``x[dead]`` selects rows if `dead` is a boolean, but looks rows up if it is 0 and 1."""
        self.generic_visit(node)
        if _columns_in(node.value) and _columns_in(node.slice):
            index = self._value(node.slice, self.sample.some())
            if isinstance(index, pd.Series | np.ndarray) and index.dtype.kind in "iuf":
                raise LexisError(
                    f"{self.text} in the formula has numbers in square brackets, which Python "
                    "takes as the positions of rows. To select rows, compare, as in x[dead == 1]."
                )
        return node

    def visit_Call(self, node: ast.Call) -> ast.expr:
        if not _columns_in(node):
            return self._settled(node)
        self.generic_visit(node)
        columns = _columns_in(node)
        if not columns:
            return node
        function: Any = None if _columns_in(node.func) else self._value(node.func)
        if hasattr(function, "fix_basis"):
            return self._basis(function.fix_basis, node)
        if getattr(function, "__is_stateful_transform__", False):
            self._check_size(function, node)
            node.keywords.append(ast.keyword("_state", self._name({}, _SUMMARY)))
            self._value(node, self.sample.all(columns))
        elif self._is_summary(node):
            return self._name(self._value(node, self.sample.all(columns)), _SUMMARY)
        return node

    def _check_size(self, transform: Callable[..., Any], node: ast.Call) -> None:
        """Refuse a `df` or a `degree` of formulaic's `bs`, `poly` and the like before they work."""
        given = dict(zip(inspect.signature(transform).parameters, node.args, strict=False))
        given |= {str(keyword.arg): keyword.value for keyword in node.keywords}
        for name in ("df", "degree"):
            if name in given and not _columns_in(given[name]):
                size = self._value(given[name])
                if isinstance(size, int | np.integer):
                    SPLINE_COLUMNS.check(int(size), f"{self.text} gives", "A handful is usual.")

    def _is_summary(self, node: ast.Call) -> bool:
        """Whether the call gives numbers, like a mean or quantiles, that are not one for a row."""
        some = self.sample.some()
        try:
            first = self._value(node, some)
        except LexisError:  # a few rows may have none of those that it selects
            some = self.sample.all(_columns_in(node))
            first = self._value(node, some)
        second = self._value(node, pd.concat([some, some], ignore_index=True))
        if isinstance(first, tuple) and len(first) == len(second):
            return [*map(np.shape, first)] == [*map(np.shape, second)]
        if isinstance(first, np.ndarray | pd.Series | list | tuple):
            return np.shape(first)[:1] == np.shape(second)[:1]
        return pd.api.types.is_scalar(first)

    def _basis(self, fix: Callable[..., tuple[Basis, list[Any]]], node: ast.Call) -> ast.expr:
        def argument(node: ast.expr) -> Any:
            part = Expression(self.text, node, self.names)
            return _Variable(part, self.sample) if part.columns else part(None)

        keywords = {str(keyword.arg): argument(keyword.value) for keyword in node.keywords}
        basis, variables = fix(self.text, *map(argument, node.args), **keywords)
        return ast.Call(self._name(basis), [x.expression.tree for x in variables], [])


@dataclass(frozen=True, eq=False)
class _Variable(Variable):
    expression: Expression
    sample: Sample

    def at_rows(self) -> Any:
        return self.expression(self.sample.all(self.expression.columns))

    def at_events(self, beside: Sequence[Any] = ()) -> tuple[Any, np.ndarray]:
        columns = [column for x in (self, *beside) for column in x.expression.columns]
        events, counts = self.sample.events(list(dict.fromkeys(columns)))
        return self.expression(events), counts
