"""The plots of a frame: `df.lexis.plot`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from lexis.accessor.base import FrameT, Verbs
from lexis.core.types import Breaks, Column, Columns, Outside, States
from lexis.followup.breaks import gather_breaks
from lexis.followup.columns import FROM
from lexis.plots.boxes import boxes
from lexis.plots.diagram import diagram
from lexis.plots.rates import draw_rates
from lexis.population.ratetable import RateTable

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Plots(Verbs[FrameT]):
    """Pictures of follow-up. Each draws on `ax`, or in a new figure, and returns the Axes."""

    def diagram(
        self,
        x: str | None = None,
        y: str | None = None,
        *,
        color: Column = FROM,
        grid: float | bool = True,
        sample: int | None = 500,
        seed: int = 0,
        ax: Axes | None = None,
    ) -> Axes:
        """The Lexis diagram: life lines, with a mark at each event.

        The scales are equal, unless one side would be over one and a half times the other.

        Parameters
        ----------
        x, y : str, optional
            Timescales; by default, the first two. With `x` alone, each person has a level line.
        color : column
            What colours the lines. By default, the state.
        grid : float or bool
            The width of the grid's cells; True chooses one, and False draws none.
        sample : int or None
            Of a larger cohort, draw this many persons, and say so in the figure. None draws all.
        seed : int
            Chooses the sample.
        ax : matplotlib Axes, optional

        Examples
        --------
        >>> import lexis
        >>> fu = lexis.datasets.two_persons()
        >>> fu.lexis.plot.diagram("per", "age", color="sex").get_ylabel()
        'age'
        """
        return diagram(self._cohort(), x, y, color, grid, sample, seed, ax)

    def boxes(
        self,
        *,
        unit: float = 1000,
        time_unit: str | None = None,
        positions: Mapping[str, tuple[float, float]] | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """States as boxes with their person-years, and arrows with counts and rates.

        Parameters
        ----------
        unit : float
            Rates are per this many person-years.
        time_unit : str, optional
            What the labels call the unit of the timescales. By default it is years, unless their
            names say another, as ``days`` does.
        positions : mapping of state to (x, y), optional
            Where the boxes stand, in any unit. By default, in the order of the transitions.
        ax : matplotlib Axes, optional

        Examples
        --------
        >>> import lexis
        >>> fu = lexis.datasets.two_persons()
        >>> [text.get_text() for text in fu.lexis.plot.boxes().texts[1:]]
        ['Well', '14.0 person-years', 'Dead', '1 (71.4)']
        """
        return boxes(self._cohort(), unit, time_unit, positions, ax)

    def rates(
        self,
        x: str | None = None,
        y: str | None = None,
        *,
        by: Columns | None = None,
        to: States | None = None,
        from_: States | None = None,
        reference: RateTable | None = None,
        outside: Outside = "raise",
        unit: float = 1000,
        time_unit: str | None = None,
        level: float = 0.95,
        ax: Axes | None = None,
        breaks: Mapping[str, Breaks] | None = None,
        **by_scale: Breaks,
    ) -> Axes:
        """Rates by band with exact limits or, over two timescales, as a surface; on a log scale.

        Parameters
        ----------
        x, y : str
            One timescale or two.
        by, to, from_, unit, level
            As for ``df.lexis.rates``. A surface takes no `by`.
        time_unit : str, optional
            As for `boxes`.
        reference, outside
            With a `RateTable`, SMRs are drawn in place of rates.
        ax : matplotlib Axes, optional
        breaks, **by_scale
            Breaks for `x` and `y`. By default, bands of one round width.

        Examples
        --------
        >>> import lexis
        >>> fu = lexis.datasets.two_persons()
        >>> fu.lexis.plot.rates("age", age=lexis.every(5)).get_ylabel()
        'Rate per 1,000 person-years'
        """
        given, outcome = gather_breaks(breaks, by_scale), (by, to, from_, reference, outside)
        return draw_rates(self._cohort(), x, y, *outcome, unit, time_unit, level, given, ax)


class PlotVerbs(Verbs[FrameT]):
    @property
    def plot(self) -> Plots[FrameT]:
        """Pictures of the follow-up: ``plot.diagram``, ``plot.boxes`` and ``plot.rates``."""
        return Plots(self._frame)
