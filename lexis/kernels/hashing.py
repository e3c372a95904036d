"""Mixing columns of numbers into one hash a row, by the last step of SplitMix64."""

from __future__ import annotations

import numpy as np

from lexis.kernels.runtime import inlined, kernel, stand_in


def _mixed(bits: np.ndarray) -> np.ndarray:
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return bits ^ bits >> np.uint64(31)


_compiled = inlined(_mixed)


def _in_numpy(hashes: np.ndarray, bits: np.ndarray, is_raw: bool) -> None:
    hashes[:] = _mixed(hashes + (_mixed(bits) if is_raw else bits))


@stand_in(_in_numpy)
@kernel
def mix_in(hashes: np.ndarray, bits: np.ndarray, is_raw: bool) -> None:
    """Fold a column's `bits` into `hashes`. Raw bits are mixed first; others are hashes already."""
    for row in range(len(hashes)):
        hashes[row] = _compiled(hashes[row] + (_compiled(bits[row]) if is_raw else bits[row]))
