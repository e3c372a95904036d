"""Signs that the times at which rows are divided belong to another timescale, or another unit.

Many right times may miss the follow-up, as those of prevalent illness do. So times are doubted
only if they suit another timescale far better, or lie too far ahead to be in this one's unit.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from lexis.core.errors import warn
from lexis.core.findings import Findings, Tally
from lexis.followup.census import Extent
from lexis.followup.cohort import Cohort
from lexis.followup.columns import DURATION
from lexis.followup.slips import is_age
from lexis.frames import Frame
from lexis.times.dates import LONGEST_LIFE
from lexis.times.units import short_unit

_SAMPLE_ROWS = 4_000
_MANY = 10
_SOON = 2
_CODES = 4
"""Up to this many distinct times were chosen, as an age of 18 is, or 999 for 'never'."""


@dataclass(frozen=True)
class ScaleCheck:
    """Judges times that are said to lie on `scale`."""

    scale: str
    extents: Mapping[str, Extent]
    in_years: bool
    """If so, a column that is named for days has had a warning of its own."""
    horizon: float
    """The time that nothing in the unit of `scale` should pass."""

    @classmethod
    def of(cls, cohort: Cohort, scale: str) -> ScaleCheck:
        low, high = cohort.census.extents.get(scale, (0.0, np.inf))
        horizon = high + max(LONGEST_LIFE, 30 * (high - low))
        if in_years := cohort.axis(scale).in_years:
            horizon = LONGEST_LIFE + (high if high > LONGEST_LIFE else 0)
        return cls(scale, cohort.census.extents, in_years, horizon)

    def check(self, frame: Frame, times: np.ndarray) -> dict[str, Tally]:
        """Where a sample of the rows' `times` would land on each timescale."""
        rows = slice(None, None, len(frame) // _SAMPLE_ROWS | 1)
        times, duration = times[rows], frame.numbers(DURATION)[rows]
        far = np.isfinite(times) & (times > self.horizon)
        found = {"far": Tally.of(far, values=times), "not far": _count(times <= self.horizon)}
        found["soon"] = _count(times < _SOON)
        for scale, (low, high) in self.extents.items():
            found[f"in range:{scale}"] = in_range = _count((times >= low) & (times <= high))
            since = times - frame.numbers(scale)[rows] if in_range else np.nan
            lands, is_other = (since >= 0) & (since <= duration), scale != self.scale
            found[f"lands on:{scale}"] = Tally.of(lands, values=times if is_other else None)
        return found

    def report(self, findings: Findings, label: str) -> None:
        """Warn of what `check` found."""
        if self.scale not in self.extents:
            return
        low, high = self.extents[self.scale]
        enough = _MANY + 5 * findings[f"lands on:{self.scale}"].rows
        better = [
            other
            for other in self.extents
            if (there := findings[f"lands on:{other}"]).rows >= enough
            and len(there.values) > _CODES
            and findings[f"in range:{other}"].rows >= 0.9 * findings["not far"].rows
        ]
        # Ages before entry may fit the time since entry too, but few of them are in infancy.
        like_ages = 50 * findings["soon"].rows < findings["not far"].rows
        if better and not (like_ages and is_age(self.scale)):
            warn(
                f"Few times in {label} fall within the person's follow-up on {self.scale}, and "
                f"many would on {better[0]}. Is scale={self.scale!r} the timescale of these times?"
            )
        elif len(far := findings["far"].values) > _CODES and not (
            self.in_years and short_unit(label)
        ):
            warn(
                f"{label} has times such as {far[0]:g}, but {self.scale} runs from {low:g} to "
                f"{high:g}. If they are days or months, convert them to the unit of the "
                "timescales. If they are right, they follow every exit and can be left out."
            )


def _count(mask: np.ndarray) -> Tally:
    return Tally(int(np.count_nonzero(mask)))
