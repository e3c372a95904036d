"""polars LazyFrames, which are edited and reduced one streamed batch at a time."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cached_property
from typing import Any, Self

import polars as pl
from polars.io.plugins import register_io_source

from lexis.core.progress import progress_bar
from lexis.frames.base import HIDDEN, Edit, Frame, Source, T, refuse_array
from lexis.frames.with_polars import PolarsFrame, as_expression

BATCH_ROWS = 500_000
_GROWN_ROWS = 200_000
# polars 1 fails on some queries over paced streams, so there a split keeps polars' own batches.
_CAN_PACE = int(pl.__version__.partition(".")[0]) >= 2
_PACE = f"{HIDDEN}pace"
_SETS_ORDER = re.compile(r"SORT BY|JOIN:|maintain_order: false")


class _Subscriptable:
    """A LazyFrame on which `frame["x"]` works, so that one function serves every library."""

    def __init__(self, native: pl.LazyFrame) -> None:
        self._native = native

    def __getitem__(self, column: str) -> pl.Expr:
        return pl.col(column)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._native, name)


class LazySource(Source):
    """A polars LazyFrame."""

    native: pl.LazyFrame

    @cached_property
    def _schema(self) -> pl.Schema:
        return self.native.collect_schema()

    @property
    def all_columns(self) -> list[str]:
        return self._schema.names()

    def empty(self) -> Frame:
        return PolarsFrame(pl.DataFrame(schema=self._schema))

    def without(self, column: str) -> Self:
        return type(self)(self.native.drop(column))

    def concat(self, others: Sequence[Self]) -> Self:
        self.warn_of_unsteady_ids("stack")
        return type(self)(pl.concat([each.native for each in (self, *others)], parallel=False))

    def column_sum(self, first: str, second: str) -> pl.Expr:
        def add(pair: pl.Series) -> pl.Series:
            return PolarsFrame(pair.struct.unnest()).column_sum(first, second)

        if self._schema[first] == self._schema[second] == pl.Float64:
            return pl.col(first) + pl.col(second)
        pairs = pl.struct(first, second)
        return pairs.map_batches(add, pl.Float64, is_elementwise=True).alias(first)

    def reduce(
        self,
        part: Callable[[Frame], T],
        combine: Callable[[T, T], T],
        columns: Collection[str] | None = None,
        task: str = "reading",
    ) -> T:
        native = (
            self.native if columns is None else self.native.select(list(dict.fromkeys(columns)))
        )
        # Like carries in a binary counter: only answers of equal weight are combined, so that
        # answers that grow with the rows, such as sets of ids, cost n log n in all.
        answers: list[tuple[int, T]] = []
        failures: list[BaseException] = []

        def add(batch: pl.DataFrame) -> bool:
            """Take in one batch; True stops the query, which an exception would leave running."""
            try:
                weight, answer = 1, part(PolarsFrame(batch))
                while answers and answers[-1][0] == weight:
                    weight, answer = 2 * weight, combine(answers.pop()[1], answer)
                answers.append((weight, answer))
                bar.update(len(batch))
            except BaseException as failure:
                failures.append(failure)
            return bool(failures)

        with progress_bar(task, "rows") as bar:
            native.sink_batches(add, chunk_size=BATCH_ROWS, engine="streaming")
        if failures:
            raise failures[0]
        total = answers.pop()[1] if answers else part(self.empty())
        while answers:
            total = combine(answers.pop()[1], total)
        return total

    def _has_unsteady_ids(self) -> bool:
        # polars 1 does not name the column of row numbers.
        plan = self.native.explain(optimized=False)
        below = re.split(f"ROW INDEX name: {HIDDEN}|ROW_INDEX", plan, maxsplit=1)[1:]
        step = _SETS_ORDER.search("".join(below))
        return step is not None and step[0] != "SORT BY"

    def ready_to_grow(self, rows: int, growth: float) -> Self:
        size = max(1, int(_GROWN_ROWS / growth))
        if growth < 2 or rows <= size or not _CAN_PACE:
            return self

        def pace(*_: object) -> Iterator[pl.DataFrame]:
            for at in range(0, rows, size):
                yield pl.select(pl.repeat(True, min(size, rows - at)).alias(_PACE))

        # polars has no setting for the batches of one query, but when it puts two streams side
        # by side it cuts both to the shorter batches.
        pacer = register_io_source(pace, schema={_PACE: pl.Boolean})
        return type(self)(pl.concat([self.native, pacer], how="horizontal"))

    def _map(self, edit: Callable[[Frame], Edit]) -> Self:
        def apply(batch: pl.DataFrame) -> pl.DataFrame:
            return PolarsFrame(batch).transform(edit).native

        mapped = self.native.map_batches(
            apply,
            schema=apply(self.empty().native).schema,
            streamable=True,
            predicate_pushdown=False,
            projection_pushdown=False,
            slice_pushdown=False,
        )
        return type(self)(mapped)

    def _assign(self, column: str, value: Any, role: str) -> tuple[Self, str | None]:
        expression, name = as_expression(value, _Subscriptable(self.native))
        if not isinstance(expression, pl.Expr):
            raise refuse_array(role)
        return type(self)(self.native.with_columns(expression.alias(column))), name

    def _numbered(self, column: str) -> Self:
        numbered = self.native.with_row_index(column)
        return type(self)(numbered.with_columns(pl.col(column).cast(pl.Int64) + 1))
