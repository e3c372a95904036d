"""Plots of parametric and flexible fits, among them the fit over the Kaplan-Meier curve."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from lexis.core.drawing import draw
from lexis.core.errors import LexisError, check_choice
from lexis.core.labels import as_list
from lexis.models.parametric.expected import expected, observed
from lexis.models.parametric.result import FlexibleFit, LogTimeFit
from lexis.models.prediction.fit import HazardFit
from lexis.plots import style
from lexis.plots.fits import names_over_time
from lexis.plots.legends import legend
from lexis.plots.lines import curves_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@draw.register(LogTimeFit)
def _draw_fit(fit: LogTimeFit, kind: str, *arguments: Any, **options: Any) -> Axes:
    check_choice("kind", kind, ["forest", "kaplan_meier", *names_over_time(fit)])
    if kind == "kaplan_meier":
        return _over_kaplan_meier(fit, *arguments, **options)
    return draw.dispatch(HazardFit)(fit, kind, *arguments, **options)


def _over_kaplan_meier(
    fit: LogTimeFit,
    by: str | Sequence[str] | None = None,
    *,
    ax: Axes | None,
    bands: bool | None = None,
    label: str = "Fitted",
    line: Mapping[str, Any] | None = None,
) -> Axes:
    from matplotlib.lines import Line2D

    if isinstance(fit, FlexibleFit) and fit._background is not None:
        raise LexisError(
            "This fit is of net survival, and Kaplan-Meier counts all deaths. Draw "
            "net_survival(rates).plot(), and then plot('survival', fu, after=, average=True, ax=)."
        )
    keys = as_list(by)
    ax = observed(fit, keys).plot(bands=bands, ax=ax)
    curves, look = curves_of(expected(fit, keys), keys), {"linestyle": "--", **(line or {})}
    steps = [drawn for drawn in ax.lines if drawn in style.GROUPS][-len(curves) :]
    for (_, table), colour in zip(curves, (step.get_color() for step in steps), strict=True):
        ax.plot(table["time"], table["survival"], color=colour, gid="fitted")[0].set(**look)
    key = Line2D([], [], color=style.GREY)
    key.set(**look)
    legend(ax, [(key, label)], ", ".join(keys))
    return ax
