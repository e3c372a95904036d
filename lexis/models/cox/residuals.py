"""Residuals of one member of each row, whatever its weight, and the clustered covariance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lexis.followup.columns import ID
from lexis.models.cox.likelihood import Slots
from lexis.models.cox.sample import Sample


def expected_events(slots: Slots) -> np.ndarray:
    """The fitted hazard that each row was exposed to."""
    sample = slots.sample
    expected = slots.survivors.by_row(slots.hazard[:, None])[:, 0]
    expected[sample.events] += slots.event_risk * slots.own_hazard[sample.event_slot]
    return expected / sample.weight


def deviance(observed: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """The signed root of the Poisson deviance."""
    from scipy.special import kl_div

    return np.sign(observed - expected) * np.sqrt(2 * np.maximum(kl_div(observed, expected), 0))


def schoenfeld(slots: Slots) -> np.ndarray:
    """Each event's covariates less the mean of its risk set, in the order of the slots."""
    return slots.sample.event_z - slots.mean.take(slots.sample.event_slot, axis=0)


def scores(slots: Slots) -> np.ndarray:
    """Each row's share of the score."""
    sample, at = slots.sample, slots.sample.event_slot
    shares = slots.survivors.by_row(slots.hazard_times_mean())
    exposure = slots.survivors.by_row(slots.hazard[:, None] * sample.g)
    shares -= sample.x * (exposure[:, sample.function] if sample.function.any() else exposure)
    own = slots.hazard_times_mean(own=True).take(at, axis=0)
    own -= sample.event_z * slots.own_hazard[at, None]
    own *= slots.event_risk[:, None]
    shares[sample.events] += own + sample.event_weight[:, None] * schoenfeld(slots)
    shares /= sample.weight[:, None]
    return shares


def sum_by(codes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Sum the rows of `values` by code."""
    sums = np.empty((codes.max() + 1, values.shape[1]))
    for at, column in enumerate(values.T):
        sums[:, at] = np.bincount(codes, column)
    return sums


def score_variance(sample: Sample, beta: np.ndarray, clusters: np.ndarray) -> np.ndarray:
    """The variance of the score, from its spread over independent clusters."""
    shares = scores(Slots(sample, beta, efron=sample.ties == "efron"))
    shares *= sample.weight[:, None]
    sums = shares if clusters.max() + 1 == len(clusters) else sum_by(clusters, shares)
    return sums.T @ sums


@dataclass(frozen=True, eq=False)
class RowLabels:
    """Which of the frame's rows a fit used, and whose they are."""

    index: pd.Index
    """That of the whole frame."""
    positions: np.ndarray
    ids: pd.Series
    person: np.ndarray

    def gathered(self, values: np.ndarray, per: str) -> tuple[np.ndarray, pd.Index]:
        """Rows of `values` summed by person, or set among the frame's rows, with their index."""
        if per == "person":
            return sum_by(self.person, values), pd.Index(self.ids.drop_duplicates(), name=ID)
        if len(values) == len(self.index):
            return values, self.index
        spread = np.full((len(self.index), values.shape[1]), np.nan)
        spread[self.positions] = values
        return spread, self.index
