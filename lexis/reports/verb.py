"""`lexis.report`."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import cast

import pandas as pd

from lexis.core.errors import LexisError, counted
from lexis.core.labels import as_list
from lexis.core.types import Table
from lexis.frames import as_pandas
from lexis.models.fit import Fit, Terms
from lexis.reports.fits import report_fits
from lexis.reports.names import Wording
from lexis.reports.result import Report
from lexis.reports.tables import report_table


def report(
    *fits: Fit | Sequence[Fit] | Table,
    labels: Mapping[str, str] | None = None,
    terms: Terms = None,
    digits: int = 2,
    min_count: int | None = None,
    names: Sequence[str] | None = None,
    levels: Mapping[str, Mapping[Hashable, str]] | None = None,
    level: float = 0.95,
    p_values: bool = True,
) -> Report:
    """A table for a paper: a row for each level, with events, person-time and ratios.

    Parameters
    ----------
    *fits : fits, lists of fits, or one DataFrame
        Each fit has a column. The fits of a list share one, as the crude fits of several variables
        do. A table is one from `rates`, `smr`, `standardize` or `tabulate`.
    labels : mapping, optional
        Text for variables and headings, as in ``{"sex": "Sex", "Events": "Deaths"}``.
    terms : str or list of str, optional
        The variables or terms to show, in this order. By default all but the intercept.
    digits : int
        The decimals of ratios and rates. Rates below 0.1 get more.
    min_count : int, optional
        Hide smaller numbers of events, 0 too, and whatever would reveal them.
    names : list of str, optional
        A name for each column, such as ``["Crude", "Adjusted"]``.
    levels : mapping, optional
        Text for the levels of each variable, as in ``{"sex": {"F": "Women"}}``.
    level : float
        The confidence level for fits. A table has its own.
    p_values : bool

    Returns
    -------
    Report
        With `frame`, `to_markdown`, `to_html`, `to_latex` and `to_excel`.

    Notes
    -----
    The ratio of a level is exp((x - x0)'β), against the reference level x0, with Wald limits and p.
    With `min_count`, further rows are hidden until no hidden count follows from the sums that hold
    among the others, and none is known to be below the limit; a note says if a table is too large
    for that last check. A hidden row loses its person-time and estimates, and a ratio is hidden if
    its reference is.

    References
    ----------
    Cox LH (1980). Suppression methodology and statistical disclosure control. Journal of the
    American Statistical Association 75, 377-385.

    Examples
    --------
    >>> import pandas as pd
    >>> import lexis
    >>> table = pd.DataFrame({"x": ["a", "b"], "events": [17, 28], "person_time": [843.7, 632.3]})
    >>> lexis.report(lexis.poisson(table, "x"), labels={"x": "Diet"})
    Variable  Level  Events  Person-time  Rate ratio (95% CI)      p
    Diet      a          17        843.7     1.00 (reference)
              b          28        632.3     2.20 (1.20-4.02)  0.010
    Total                45      1,476.0
    """
    wording = Wording(labels, levels, digits, level, min_count, p_values)
    if len(fits) == 1 and hasattr(type(fits[0]), "columns"):
        if terms is not None or names is not None:
            raise LexisError("terms= and names= are for fits. Choose the rows of a table first.")
        table = fits[0]
        if isinstance(table, pd.DataFrame) and any(table.index.names):
            table = table.reset_index()
        return report_table(as_pandas(table, "report"), wording)
    groups = [list(given) if isinstance(given, list | tuple) else [given] for given in fits]
    others = [type(fit).__name__ for group in groups for fit in group if not isinstance(fit, Fit)]
    if others or not groups or not all(groups):
        raise LexisError(
            "report takes regression fits, lists of those, or one table of rates or SMRs"
            + (f", but was given a {others[0]}." if others else ".")
        )
    if names is None:
        names = [f"Model {at + 1}" for at in range(len(groups))] if len(groups) > 1 else [""]
    names = [str(name) for name in as_list(names)]
    if len(set(names)) != len(groups) or len(names) != len(groups):
        raise LexisError(
            f"names= needs a different name for each of {counted(len(groups), 'column')} of fits."
        )
    return report_fits(cast(list[list[Fit]], groups), names, terms, wording)
