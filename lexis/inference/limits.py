"""Confidence limits for probabilities and for positive quantities."""

from __future__ import annotations

from statistics import NormalDist

import numpy as np

from lexis.core.errors import LexisError, check_choice, warn

Limits = tuple[np.ndarray, np.ndarray]


def normal_quantile(level: float) -> float:
    """The z of a two-sided interval: 1.96 for 0.95."""
    if not (isinstance(level, float | np.floating) and 0 < level < 1):
        raise LexisError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
    if level <= 0.1:
        warn(
            f"level={level:g} gives {100 * level:g}% limits: it is the confidence, and not alpha. "
            f"For {100 - 100 * level:g}% limits, pass level={1 - level:g}."
        )
    return NormalDist().inv_cdf(0.5 + level / 2)


def check_limits(ci: str, level: float) -> None:
    """Refuse bad options before the work that they would come after."""
    check_choice("ci", ci, ["log-log", "log", "logit", "plain"])
    normal_quantile(level)


def probability_limits(estimate: np.ndarray, se: np.ndarray, ci: str, level: float) -> Limits:
    """Limits within [0, 1] that are symmetric on the scale `ci`. `se` is that of the estimate.

    Where `se` is 0 both limits are the estimate, and where it is missing so are they.
    """
    check_limits(ci, level)
    margin = normal_quantile(level) * se
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        if ci == "plain":
            lower, upper = estimate - margin, estimate + margin
        elif ci == "log":
            lower, upper = positive_limits(estimate, se, level)
        elif ci == "logit":
            against, factor = 1 / estimate - 1, np.exp(margin / (estimate * (1 - estimate)))
            lower, upper = 1 / (1 + against * factor), 1 / (1 + against / factor)
        else:
            log = np.log(estimate)
            factor = np.exp(-margin / (estimate * log))
            lower, upper = np.exp(log * factor), np.exp(log / factor)
    certain = se == 0
    return np.where(certain, estimate, lower).clip(0, 1), np.where(certain, estimate, upper).clip(
        0, 1
    )


def positive_limits(estimate: np.ndarray, se: np.ndarray, level: float) -> Limits:
    """Limits that are symmetric on the log scale, for hazards and cumulative hazards."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        factor = np.where(se == 0, 1.0, np.exp(normal_quantile(level) * se / estimate))
        return estimate / factor, estimate * factor


def plain_limits(estimate: np.ndarray, se: np.ndarray, level: float) -> Limits:
    """Limits that are symmetric about the estimate."""
    margin = normal_quantile(level) * se
    return estimate - margin, estimate + margin


def exp_limits(name: str, log: np.ndarray, se: np.ndarray, level: float) -> dict[str, np.ndarray]:
    """exp(`log`) under `name`, with `lower` and `upper`. `se` is that of the logarithm."""
    with np.errstate(over="ignore"):
        lower, upper = np.exp(plain_limits(log, se, level))
        return {name: np.exp(log), "lower": lower, "upper": upper}


def survival_limits(cumulative_hazard: np.ndarray, se: np.ndarray, ci: str, level: float) -> Limits:
    """The limits of survival, exp(-`cumulative_hazard`). `se` is that of the cumulative hazard."""
    if ci == "log-log":
        # Straight from the hazard, whose digits a survival near 0 or 1 has lost.
        lower, upper = positive_limits(cumulative_hazard, se, level)
        return np.exp(-upper), np.exp(-lower)
    survival = np.exp(-cumulative_hazard)
    with np.errstate(invalid="ignore"):
        return probability_limits(survival, survival * se, ci, level)
