"""Dask DataFrames, which are edited partition by partition and reduced over a tree."""

from __future__ import annotations

import re
import sys
from collections.abc import Callable, Collection, Sequence
from functools import partial, reduce
from typing import Any, Self

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.array import Array
from dask.diagnostics import ProgressBar

from lexis.core.errors import LexisError
from lexis.core.progress import DELAY_SECONDS, is_watched
from lexis.frames.base import Edit, Frame, Source, T, is_constant, refuse_array
from lexis.frames.with_pandas import PandasFrame, is_expression

_FAN_IN = 8
_GROWN_ROWS = 1_000_000
_SETS_ORDER = re.compile(r"Sort\w*Blockwise|DiskShuffle|P2P")
_UNSTEADY = "lexis-unsteady"
"""Names the step that numbers rows after a shuffle, which hands them over as they arrive."""


def register(accessor: type) -> None:
    """Make `frame.lexis` return `accessor(frame)` on Dask frames."""
    dd.extensions.register_dataframe_accessor("lexis")(accessor)


def _on_partition(part: Callable[[Frame], T], partition: pd.DataFrame) -> T:
    return part(PandasFrame(partition))


def _combine_all(combine: Callable[[T, T], T], *answers: T) -> T:
    return reduce(combine, answers)


def _number_rows(partition: pd.DataFrame, column: str, first: int) -> pd.DataFrame:
    return partition.assign(**{column: np.arange(first, first + len(partition))})


def _sum_columns(partition: pd.DataFrame, first: str, second: str) -> pd.Series:
    return PandasFrame(partition).column_sum(first, second)


def _misaligned(role: str) -> LexisError:
    return LexisError(
        f"{role} does not have the frame's partitions and index, so its values cannot be matched "
        "to the rows. Compute it from this very frame, or merge it in as a column and name that."
    )


def _beside(partition: pd.DataFrame, values: Any, column: str, role: str) -> pd.DataFrame:
    labelled = isinstance(values, pd.Series)
    if len(values) != len(partition) or (labelled and not values.index.equals(partition.index)):
        raise _misaligned(role)
    return PandasFrame(partition)._assign(column, values, role)[0].native


def _compute(answer: Any) -> Any:
    """Compute on whichever scheduler is active, with its own kind of progress bar."""
    if not is_watched():
        return answer.compute()
    if "distributed" in sys.modules and dask.config.get("scheduler", None) == "dask.distributed":
        import distributed

        future = distributed.get_client().compute(answer)
        try:
            distributed.wait(future, timeout=DELAY_SECONDS)
        except TimeoutError:
            distributed.progress(future, notebook=False, out=sys.stderr)
        return future.result()
    with ProgressBar(minimum=DELAY_SECONDS, out=sys.stderr):
        return answer.compute()


class DaskSource(Source):
    """A Dask DataFrame. Each partition of a result has a fresh index of its own."""

    @property
    def all_columns(self) -> list[str]:
        return list(self.native.columns)

    def empty(self) -> Frame:
        meta = dd.utils.make_meta(self.native)
        unknown = [c for c in meta.select_dtypes("category") if not self.native[c].cat.known]
        return PandasFrame(meta.astype(dict.fromkeys(unknown, pd.CategoricalDtype([]))))

    def without(self, column: str) -> Self:
        return type(self)(self.native.drop(columns=[column]))

    def concat(self, others: Sequence[Self]) -> Self:
        self.warn_of_unsteady_ids("stack")
        return type(self)(dd.concat([each.native for each in (self, *others)]))

    def column_sum(self, first: str, second: str) -> dd.Series:
        add = partial(_sum_columns, first=first, second=second)
        return self.native[[first, second]].map_partitions(add, meta=(first, "float64"))

    def reduce(
        self,
        part: Callable[[Frame], T],
        combine: Callable[[T, T], T],
        columns: Collection[str] | None = None,
        task: str = "reading",
    ) -> T:
        native = self.native if columns is None else self.native[list(dict.fromkeys(columns))]
        leaf = dask.delayed(partial(_on_partition, part), name=f"lexis-{task}")
        branch = dask.delayed(partial(_combine_all, combine), name="lexis-combine")
        answers = [leaf(partition) for partition in native.to_delayed()]
        while len(answers) > 1:
            answers = [
                branch(*answers[at : at + _FAN_IN]) for at in range(0, len(answers), _FAN_IN)
            ]
        return _compute(answers[0])

    def _has_unsteady_ids(self) -> bool:
        return any(step._name.startswith(_UNSTEADY) for step in self.native.expr.walk())

    def ready_to_grow(self, rows: int, growth: float) -> Self:
        parts = int(rows * growth / _GROWN_ROWS / self.native.npartitions)
        if parts < 2:
            return self
        # Known divisions would have Dask divide by index values, and not evenly by position.
        native = self.native.clear_divisions()
        return type(self)(native.repartition(npartitions=parts * native.npartitions))

    def _map(self, edit: Callable[[Frame], Edit]) -> Self:
        def apply(partition: pd.DataFrame) -> pd.DataFrame:
            return PandasFrame(partition).transform(edit).native

        meta = apply(dd.utils.make_meta(self.native))
        mapped = self.native.map_partitions(
            apply, meta=meta, clear_divisions=True, enforce_metadata=False
        )
        return type(self)(mapped)

    def _assign(self, column: str, value: Any, role: str) -> tuple[Self, str | None]:
        if is_expression(value):
            # On the whole frame, so that pd.col("x").max() is not each partition's maximum.
            value = value._eval_expression(self.native)
        elif callable(value):
            return self._assign(column, value(self.native), role)
        if is_constant(value):
            constant = pd.Series([value]).array

            def broadcast(partition: pd.DataFrame) -> pd.DataFrame:
                return partition.assign(**{column: constant.repeat(len(partition))})

            meta = broadcast(dd.utils.make_meta(self.native))
            return type(self)(self.native.map_partitions(broadcast, meta=meta)), None
        if not dask.is_dask_collection(value):
            raise refuse_array(role)
        if isinstance(value, Array) and value.ndim == 1:
            if value.npartitions != self.native.npartitions:
                raise _misaligned(role)
            value = dd.from_dask_array(value, index=self.native.index)
        if isinstance(value, dd.Series):
            name = value.name if isinstance(value.name, str) else None
            return self._with_series(column, value, role), name
        if isinstance(value, dd.DataFrame | Array) and value.ndim:
            raise LexisError(f"{role} must be one column, not a table.")
        return type(self)(self.native.assign(**{column: value})), None

    def _with_series(self, column: str, values: dd.Series, role: str) -> Self:
        """Pair the partitions, and hold each pair to pandas' rule of one and the same index.

        Dask's own `assign` matches by label, though labels mostly start again in each file.
        """
        native = self.native
        if native.known_divisions and values.known_divisions:
            ends = [(each.divisions[0], each.divisions[-1]) for each in (native, values)]
            if ends[0] == ends[1] and native.divisions != values.divisions:
                values = values.repartition(divisions=native.divisions)
        if values.npartitions != native.npartitions:
            raise _misaligned(role)
        meta = dd.utils.make_meta(native).assign(**{column: dd.utils.make_meta(values).array})
        paired = dd.map_partitions(
            partial(_beside, column=column, role=role),
            native.clear_divisions(),
            values.clear_divisions(),
            meta=meta,
            enforce_metadata=False,
        )
        return type(self)(paired)

    def _numbered(self, column: str) -> Self:
        # Each task carries its own first number. Dask's `partition_info` would not do: it starts
        # again from 0 in a selection of partitions.
        partitions = self.native.to_delayed()
        lengths = _compute(dask.delayed(list)([dask.delayed(len)(part) for part in partitions]))
        numbered = [
            dask.delayed(_number_rows)(partition, column, int(first))
            for partition, first in zip(partitions, np.cumsum([1, *lengths]), strict=False)
        ]
        meta = _number_rows(dd.utils.make_meta(self.native), column, 1)
        steps = " ".join(type(step).__name__ for step in self.native.expr.lower_completely().walk())
        last = _SETS_ORDER.search(steps)
        prefix = _UNSTEADY if last and not last[0].startswith("Sort") else "lexis-numbered"
        # Dask would otherwise make text of all columns of objects, such as dates and decimals.
        with dask.config.set({"dataframe.convert-string": False}):
            return type(self)(dd.from_delayed(numbered, meta, prefix=prefix, verify_meta=False))
