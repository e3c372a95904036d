"""`RateTable`: a population's rates on a grid of timescales and keys."""

from __future__ import annotations

import copy
import math
from collections.abc import Hashable, Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from lexis.core import sizes
from lexis.core.errors import LexisError, check_positive, counted, listed, warn
from lexis.core.labels import as_list
from lexis.core.saved import Saved
from lexis.core.types import Column, Table
from lexis.followup.columns import band
from lexis.frames import Frame, as_floats, wrap
from lexis.population.bands import (
    Bands,
    may_be_codes,
    read_bands,
    warn_if_not_starts,
    warn_if_outer_skipped,
    warn_if_skipped,
    warn_if_split_year,
)
from lexis.population.cells import Cells
from lexis.population.life import period_life_table
from lexis.population.rate_values import (
    describe_rate_values,
    read_rate_values,
    warn_of_unstated_unit,
)
from lexis.times.calendar import anniversary_span
from lexis.times.dates import LONGEST_LIFE, kind_of


class RateTable(Saved):
    """A population's rates, constant within each cell of its timescales and keys.

    Parameters
    ----------
    frame : DataFrame
        One row per cell.
    scales : mapping of timescale to column, or list of names that are both
        The columns hold the starts of bands, of any widths, or labels such as "5-9", "<1", "85+"
        and "1990-94".
    by : list of columns, or mapping of the cohort's column to the table's, optional
        Further keys, such as sex.
    rate : column, optional
        By default the column "rate", if there is one.
    unit : float, optional
        1000 if the rates, or probabilities, are per 1000. By default 1.
    open_ended : timescale or list of timescales, optional
        Those whose last band has no end. Otherwise its label says how wide it is, or else it is
        as wide as the band before.
    events, person_time : columns, optional
        In place of `rate`.
    death_probability, survival_probability : column, optional
        In place of `rate`: the probability of dying within, or of surviving, one year.
    last_width : mapping of timescale to float, optional
        The width of the last band, where it is not that of the one before.

    Examples
    --------
    >>> import lexis
    >>> lexis.RateTable(
    ...     lexis.datasets.load("us_mortality"), scales={"age": "age", "per": "year"}, by="sex"
    ... )
    RateTable: 16,500 rates per person-year
      age   0 to 110, 110 bands of width 1
      per   1940 to 2015, 75 bands of width 1
      sex   'female', 'male'
      gaps  none
      read  'rate' as rates per person-year; 'year' as per
    """

    _reading = ""
    """Which columns were read as what. Tables that were pickled without it have this default."""

    def __init__(
        self,
        frame: Table,
        scales: Mapping[str, Column] | Sequence[str],
        by: Mapping[str, Column] | Sequence[str] | None = None,
        rate: Column | None = None,
        unit: float | None = None,
        open_ended: str | Sequence[str] | None = None,
        *,
        events: Column | None = None,
        person_time: Column | None = None,
        death_probability: Column | None = None,
        survival_probability: Column | None = None,
        last_width: Mapping[str, float] | None = None,
    ) -> None:
        table = wrap(frame).in_memory("RateTable")
        scales, by = as_mapping(scales), as_mapping(by)
        if not len(table) or not scales:
            raise LexisError("A RateTable needs rows, and a timescale: scales={'age': 'a_column'}.")
        if twice := scales.keys() & by.keys() or {"rate"} & {*scales, *by}:
            raise LexisError(f"{listed(twice)} is used twice among scales=, by= and the rate.")
        open_scales, widths = read_last_bands(scales, open_ended, last_width)

        self._bands: dict[str, Bands] = {}
        self._levels: dict[str, pd.Index] = {}
        index, numbered = [], []
        for key, column in by.items():
            codes, self._levels[key] = _read_key(_series(table, column, "by"), key)
            index.append(codes)
        for scale, column in scales.items():
            series, name = (
                _series(table, column, "scales"),
                column if isinstance(column, str) else scale,
            )
            warn_if_not_starts(series, name)
            warn_if_split_year(series, scale, widths.get(scale))
            self._bands[scale], codes = read_bands(
                series, name, scale in open_scales, widths.get(scale)
            )
            warn_if_skipped(series, name, self._bands[scale])
            index.append(codes)
            if "age" in scale.casefold() and kind_of(series) == "number":
                numbered.append(scale)
        self._check_size()

        measures = {
            "rate": rate,
            "events": events,
            "person_time": person_time,
            "death_probability": death_probability,
            "survival_probability": survival_probability,
        }
        rates = read_rate_values(table, unit, **measures)
        for scale in numbered if person_time is not None else ():
            if not str(scales[scale]).endswith(band("")):
                time = as_floats(_series(table, person_time, "person_time"))
                warn_if_outer_skipped(_series(table, scales[scale], "scales"), scale, time)
        note_reading(self, describe_rate_values(measures, unit), scales | by)
        cells = np.ravel_multi_index(index, self.shape)
        self._check_distinct(cells)
        self._rates = np.full(self.shape, np.nan)
        self._rates.reshape(-1)[cells] = rates
        if unit is None and all(measures[form] is None for form in measures.keys() - {"rate"}):
            warn_of_unstated_unit(rates, self._ages(index[len(by) :]))
        if death_probability is not None or survival_probability is not None:
            self._warn_if_abridged()
        for scale in numbered:
            warn_if_coded(self, scale, "label them, as in '[0, 1)'")

    @property
    def scales(self) -> list[str]:
        """The timescales."""
        return list(self._bands)

    @property
    def by(self) -> list[str]:
        """The keys, by the names that they must have in the cohort."""
        return list(self._levels)

    @property
    def bands(self) -> Mapping[str, Bands]:
        """For each timescale, its bands; their ``edges`` end in infinity if the last is open."""
        return MappingProxyType(self._bands)

    @property
    def levels(self) -> Mapping[str, list[Any]]:
        """For each key, its values."""
        return {key: levels.tolist() for key, levels in self._levels.items()}

    @property
    def shape(self) -> tuple[int, ...]:
        """The size of the grid: the keys, then the timescales."""
        return cells_of(self).shape

    @property
    def grid(self) -> np.ndarray:
        """The rates as a read-only array of that shape, with NaN in the gaps."""
        grid = self._rates.view()
        grid.flags.writeable = False
        return grid

    @property
    def frame(self) -> pd.DataFrame:
        """The tidy table: band starts, keys and ``rate`` per person-year, without the gaps."""
        keys = len(self._levels)
        by_scale_first = np.moveaxis(self._rates, range(keys), range(-keys, 0))
        index = np.nonzero(~np.isnan(by_scale_first))
        starts = {scale: pd.Index(bands.starts) for scale, bands in self._bands.items()}
        axes = starts | self._levels
        columns = {name: axis[at] for (name, axis), at in zip(axes.items(), index, strict=True)}
        return pd.DataFrame({**columns, "rate": by_scale_first[index]})

    def life_table(self, **fixed: Hashable) -> pd.DataFrame:
        """Survival and expected remaining life by age, at the rates of one period.

        Parameters
        ----------
        **fixed
            A value for every timescale but one, and for any keys. The result has a table for each
            value of the keys left out.

        Returns
        -------
        DataFrame
            For the start of each band: ``rate``, ``death_probability`` within the band,
            ``survival`` from the first age, and ``life_expectancy``. Unless the last band is
            open, life is counted to its end only.

        Notes
        -----
        The rate m is constant within a band of width h. Someone who begins the band dies in it with
        the probability 1 - exp(-m h), and lives (1 - exp(-m h)) / m in it on average. Life
        expectancy is the sum of those times, each weighted by the chance of reaching its band.
        Official tables differ slightly, since they allow for infant deaths coming early in the
        first year.

        References
        ----------
        Preston SH, Heuveline P, Guillot M (2001). Demography: Measuring and Modeling Population
            Processes. Blackwell.

        Examples
        --------
        >>> import pandas as pd
        >>> import lexis
        >>> constant = pd.DataFrame({"age": ["0-49", "50+"], "rate": 0.02})
        >>> lexis.RateTable(constant, ["age"]).life_table().round(3)
            age  rate  death_probability  survival  life_expectancy
        0   0.0  0.02              0.632     1.000             50.0
        1  50.0  0.02              1.000     0.368             50.0
        """
        return period_life_table(cells_of(self), self.grid, fixed)

    def __repr__(self) -> str:
        gaps = np.flatnonzero(np.isnan(self._rates))
        lines = [(scale, str(bands)) for scale, bands in self._bands.items()]
        lines += [(key, listed(levels, 6)) for key, levels in self.levels.items()]
        missing = f"{counted(len(gaps), 'cell')} missing: {cells_of(self).describe(gaps)}"
        lines.append(("gaps", missing if len(gaps) else "none"))
        if self._reading:
            lines.append(("read", self._reading))
        width = max(len(name) for name, _ in lines)
        title = f"RateTable: {counted(self._rates.size - len(gaps), 'rate')} per person-year"
        return "\n".join([title, *(f"  {name:<{width}}  {text}" for name, text in lines)])

    def _ages(self, positions: Sequence[np.ndarray]) -> np.ndarray:
        """Each row's start on the timescale of age, known by name or else by range; or NaN."""
        starts = {
            s: b.starts[at] for (s, b), at in zip(self._bands.items(), positions, strict=True)
        }
        named = [ages for scale, ages in starts.items() if "age" in scale.casefold()]
        likely = [ages for ages in starts.values() if 60 <= ages.max() <= LONGEST_LIFE]
        return [*named, *likely, np.full(len(positions[0]), np.nan)][0]

    def _check_size(self) -> None:
        names = [*self.by, *self.scales]
        shape = " x ".join(f"{n:,} {name}" for name, n in zip(names, self.shape, strict=True))
        sizes.RATE_CELLS.check(
            math.prod(self.shape),
            "The table's grid would have",
            "Check that scales= and by= name bands and keys, or select the part that you need.",
            shape,
        )

    def _check_distinct(self, cells: np.ndarray) -> None:
        ordered = np.sort(cells)
        repeated = np.unique(ordered[1:][ordered[1:] == ordered[:-1]])
        if len(repeated):
            raise LexisError(
                f"The table has {counted(len(repeated), 'cell')} more than once: "
                f"{cells_of(self).describe(repeated)}. If another column tells those rows apart, "
                "add it to by= or select one of its values."
            )

    def _warn_if_abridged(self) -> None:
        for scale, bands in self._bands.items():
            if bands.starts[-1] < 130 and (np.diff(bands.edges) == 5).sum() >= 8:
                warn(
                    f"The probabilities are taken to be for one year, but the bands of {scale} are "
                    "five years wide. If they are for the whole band, as in an abridged life "
                    "table, pass its death rates with rate= instead."
                )


def cells_of(table: RateTable) -> Cells:
    """The axes of a table's grid."""
    return Cells(table.levels, table.bands)


def warn_if_coded(table: RateTable, scale: str, to_confirm: str) -> None:
    """Warn of ages that seem those of children, with rates that rise as over a whole life."""
    bands = table.bands[scale]
    if not may_be_codes(bands):
        return
    by_age = np.moveaxis(table.grid, len(table.by) + table.scales.index(scale), 0)
    rates = pd.DataFrame(by_age.reshape(len(bands), -1)).mean(axis=1)
    young, last = rates.iloc[1:4].mean(), rates.iloc[-1]
    if rates.iloc[-3:].median() > 20 * young:
        warn(
            f"{scale} runs from {bands.starts[0]:g} to {bands.starts[-1]:g}, as the codes of "
            f"five-year age groups do, and is read as years of age, with a rate of {last:.2g} at "
            f"the last. Replace codes with the starts of their bands or, if these are ages, "
            f"{to_confirm}."
        )


def bridged(table: RateTable) -> RateTable:
    """The table with each rate carried into a gap beside it, as far as the length of the year asks.

    So a period that ends in 2005 lasts until New Year's Day, which is 2005.0007.
    """
    if not np.isnan(table.grid).any():
        return table
    table = copy.copy(table)
    for axis, (scale, bands) in enumerate(table.bands.items(), len(table.by)):
        rates = np.moveaxis(table.grid, axis, 0)
        gaps = np.isnan(rates).reshape(len(rates), -1)
        shores = bands.breaks[(gaps[1:] != gaps[:-1]).any(axis=1)]
        spans = np.reshape([anniversary_span(edge) for edge in shores], (-1, 2))
        edges = np.union1d(bands.edges, spans.clip(*bands.limits))
        own = bands.locate(edges[:-1])
        filled = rates[own]
        for shore, (low, high) in zip(shores, spans, strict=True):
            above = int(bands.locate(shore))
            for at in np.flatnonzero((edges[:-1] >= low) & (edges[1:] <= high)):
                other = rates[above if own[at] < above else above - 1]
                filled[at] = np.where(np.isnan(filled[at]), other, filled[at])
        table._bands = {**table.bands, scale: Bands(edges, str(bands))}
        table._rates = np.ascontiguousarray(np.moveaxis(filled, 0, axis))
    return table


def note_reading(table: RateTable, measure: str, columns: Mapping[str, Any]) -> None:
    """Keep, for printing, what gave the rates and which columns were given other names."""
    renamed = [
        f"{c!r} as {name}" for name, c in columns.items() if isinstance(c, str) and c != name
    ]
    table._reading = "; ".join([measure, ", ".join(renamed)] if renamed else [measure])


def as_mapping(names: Any) -> dict[str, Any]:
    """`scales` or `by`, given in any of their forms, as a mapping from name to column."""
    return dict(names) if isinstance(names, Mapping) else {name: name for name in as_list(names)}


def _series(table: Frame, column: Any, role: str) -> pd.Series:
    table, ref = table.bind(column, role)
    return table.series(ref.column)


def _read_key(series: pd.Series, key: str) -> tuple[np.ndarray, pd.Index]:
    codes, levels = pd.factorize(series, sort=True)
    if (codes < 0).any():
        raise LexisError(
            f"The key {key!r} is missing in {counted((codes < 0).sum(), 'row')} of the table. "
            "Remove them, or fill it in."
        )
    return codes, pd.Index(levels.tolist())


def read_last_bands(
    scales: Mapping[str, Any], open_ended: Any, last_width: Mapping[str, float] | None
) -> tuple[list[str], dict[str, float]]:
    if isinstance(open_ended, Mapping):
        open_ended = [scale for scale, is_open in open_ended.items() if is_open]
    if isinstance(open_ended, bool) and (not open_ended or len(scales) == 1):
        open_ended = list(scales) if open_ended else None
    widths = {name: check_positive("last_width", w) for name, w in (last_width or {}).items()}
    if unknown := [name for name in [*as_list(open_ended), *widths] if name not in scales]:
        raise LexisError(
            f"open_ended= and last_width= name timescales of the table, {listed(scales)}, "
            f"not {listed(unknown)}."
        )
    return as_list(open_ended), widths
