"""The `df.lexis` accessor. Its verbs and their docstrings are written once, by subject."""

from __future__ import annotations

from lexis.accessor.base import FrameT
from lexis.accessor.cox import CoxVerbs
from lexis.accessor.curves import CurveVerbs
from lexis.accessor.followup import FollowUpVerbs
from lexis.accessor.histories import HistoryVerbs
from lexis.accessor.plots import PlotVerbs
from lexis.accessor.poisson import PoissonVerbs
from lexis.accessor.population import PopulationVerbs
from lexis.accessor.tables import TableVerbs


class Lexis(
    FollowUpVerbs[FrameT],
    HistoryVerbs[FrameT],
    TableVerbs[FrameT],
    PopulationVerbs[FrameT],
    PoissonVerbs[FrameT],
    CoxVerbs[FrameT],
    CurveVerbs[FrameT],
    PlotVerbs[FrameT],
):
    """The verbs of a pandas, polars or Dask frame.

    ``lexis.Lexis(df)`` is the same as ``df.lexis``, in a form that editors and type checkers see.
    No verb changes its input.

    Examples
    --------
    The examples of the verbs use this frame of two persons:

    >>> fu = pd.DataFrame(
    ...     {"born": [1950.0, 1946.0], "start": [2000.0, 2004.0], "end": [2008.0, 2010.0],
    ...      "ill": [2006.0, None], "dead": [1, 0], "sex": ["F", "M"]}
    ... ).lexis.define(
    ...     entry={"per": "start"}, exit={"per": "end"}, since={"age": "born"},
    ...     status="dead", states={0: "Well", 1: "Dead"},
    ... )
    >>> lexis.Lexis(fu).scales
    ['per', 'age']
    """
