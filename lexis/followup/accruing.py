"""The columns of an exposure, and how they move on when a row starts later.

Within a row the intensity is constant. So `elapsed` into the row,

    total    has grown by  elapsed * (intensity - expiring),
    duration has grown by  elapsed * ((intensity > 0) - (expiring > 0)),
    since    has grown by  elapsed * (intensity == 0),

where `expiring` is the intensity at the far edge of a moving window, and otherwise 0.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lexis.followup.columns import DURATION, ID
from lexis.frames import Edit, Frame

_WINDOW = ":window"
_CHECKED_ROWS = 20_000


@dataclass(frozen=True)
class Exposure:
    """One entry of `lex_exposures`."""

    name: str
    windowed: bool = False

    @property
    def slopes(self) -> list[str]:
        """The columns that say how fast the others move."""
        return [self.name, f"{self.name}_expiring"][: 1 + self.windowed]

    @property
    def moving(self) -> list[str]:
        """The columns that hold only at the start of a row."""
        return [f"{self.name}_{part}" for part in ("total", "duration", "since")]

    @property
    def band(self) -> str:
        return f"{self.name}_total_band"

    def lost_slopes(self, frame: Frame) -> list[str]:
        """Those of `slopes` that have been dropped, or turned into something else than numbers."""
        return [
            name
            for name in self.slopes
            if name not in frame.columns or frame.series(name).dtype.kind not in "fi"
        ]

    def edited(self, scales: Sequence[str], frame: Frame) -> set[str]:
        """Those of `moving` that do not go on from a row to the next as the slopes say."""
        rows = np.arange(min(len(frame), _CHECKED_ROWS))
        held = [name for name in self.moving if name in frame.columns]
        frame = frame.apply(Edit(rows, order=[ID, DURATION, *scales, *self.slopes, *held]))
        ids, length = frame.series(ID).array, frame.numbers(DURATION)[:-1]
        follows = np.array(ids[1:] == ids[:-1], bool)
        for scale in scales:
            follows &= ~(np.abs(np.diff(frame.numbers(scale)) - length) > 1e-6)
        slopes, found = [*map(frame.numbers, self.slopes)], set()
        for name, speed in zip(self.moving, speeds(*slopes), strict=True):
            if name in held:
                values, gain = frame.numbers(name), speed[:-1] * length
                # Rounded values pass.
                wrong = np.abs(np.diff(values) - gain) > 0.01 * (1 + np.abs(gain) + values[1:] / 10)
                if name == self.moving[-1]:  # it starts again with each exposure
                    wrong &= slopes[0][1:] == 0
                if (wrong & follows).any():
                    found.add(name)
        if not self.windowed and held[-2:] == self.moving[-2:]:
            duration, since = map(frame.numbers, held[-2:])
            if ((duration == 0) & (slopes[0] == 0) & ~np.isnan(since)).any():
                found.add(held[-1])
        return found


def speeds(intensity: np.ndarray, expiring: np.ndarray | None = None) -> list[np.ndarray]:
    """How fast each of `Exposure.moving` moves, from the values of `Exposure.slopes`."""
    exposed = np.sign(intensity)
    if expiring is None:
        return [intensity, exposed, 1 - exposed]
    return [intensity - expiring, exposed - np.sign(expiring), 1 - exposed]


def read_exposures(texts: Iterable[str]) -> tuple[Exposure, ...]:
    """The exposures that the values of `lex_exposures` name."""
    entries = dict.fromkeys(entry for text in sorted(texts) for entry in text.split(",") if entry)
    names = dict.fromkeys(entry.removesuffix(_WINDOW) for entry in entries)
    return tuple(Exposure(name, name + _WINDOW in entries) for name in names)


def write_exposures(exposures: Iterable[Exposure]) -> str:
    """The value of `lex_exposures`."""
    return ",".join(each.name + _WINDOW * each.windowed for each in exposures)


def advanced(
    frame: Frame, edit: Edit, exposures: Sequence[Exposure], scales: Sequence[str]
) -> Edit:
    """`edit`, which gives its rows new starts on `scales`, with the exposures as of those."""
    held = set(frame.columns).intersection(edit.order or frame.columns)
    exposures = [each for each in exposures if held.intersection(each.moving)]
    if not exposures:
        return edit
    rows = slice(None) if edit.rows is None else edit.rows
    elapsed = edit.columns[scales[0]] - frame.numbers(scales[0])[rows]
    for scale in scales[1:]:
        if (unknown := np.isnan(elapsed)).any():
            elapsed[unknown] = (edit.columns[scale] - frame.numbers(scale)[rows])[unknown]
    columns = dict(edit.columns)
    for each in exposures:
        slopes = (frame.numbers(name)[rows] for name in each.slopes)
        for name, speed in zip(each.moving, speeds(*slopes), strict=True):
            if name in held:
                columns[name] = np.maximum(frame.numbers(name)[rows] + speed * elapsed, 0.0)
    return replace(edit, columns=columns, complete=False)
