"""Dask DataFrames, which are edited partition by partition and reduced over a tree."""

from __future__ import annotations

import sys
from collections.abc import Callable, Collection, Sequence
from functools import partial, reduce
from typing import Any, Self

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.diagnostics import ProgressBar

from lexis.frames.base import Edit, Frame, Source, T, is_constant, refuse_array
from lexis.frames.with_pandas import PandasFrame, is_expression
from lexis.progress import DELAY_SECONDS, is_watched

_FAN_IN = 8


def register(accessor: type) -> None:
    """Make `frame.lexis` return `accessor(frame)` on Dask frames."""
    dd.extensions.register_dataframe_accessor("lexis")(accessor)


def _on_partition(part: Callable[[Frame], T], partition: pd.DataFrame) -> T:
    return part(PandasFrame(partition))


def _combine_all(combine: Callable[[T, T], T], *answers: T) -> T:
    return reduce(combine, answers)


def _number_rows(
    partition: pd.DataFrame, column: str, firsts: np.ndarray, partition_info: Any = None
) -> pd.DataFrame:
    first = firsts[partition_info["number"]]
    return partition.assign(**{column: np.arange(first, first + len(partition))})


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
        return PandasFrame(dd.utils.strip_unknown_categories(meta, just_drop_unknown=True))

    def without(self, column: str) -> Self:
        return type(self)(self.native.drop(columns=[column]))

    def concat(self, others: Sequence[Self]) -> Self:
        return type(self)(dd.concat([each.native for each in (self, *others)]))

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
        name = value.name if isinstance(value, dd.Series) and isinstance(value.name, str) else None
        return type(self)(self.native.assign(**{column: value})), name

    def _numbered(self, column: str) -> Self:
        # With no optimisation between counting and numbering, both see the same partitions.
        native = self.native.map_partitions(_unchanged, meta=dd.utils.make_meta(self.native))
        lengths = type(self)(native).reduce(lambda batch: [len(batch)], list.__add__)
        firsts = np.cumsum([1, *lengths])
        meta = dd.utils.make_meta(native).assign(**{column: np.arange(0)})
        return type(self)(native.map_partitions(_number_rows, column, firsts, meta=meta))


def _unchanged(partition: pd.DataFrame) -> pd.DataFrame:
    return partition
