"""Statistics of a sample."""

import math

import numpy as np

from mec_gym.base.arrays import Floats

RESAMPLES = 2_000
SURE = 0.99


def resampled_means(values: Floats) -> Floats:
    """Bootstrap means of the last axis. Equal lengths get equal draws, which pairs them."""
    rng, count = np.random.default_rng(0), values.shape[-1]
    step = max(1, 2_000_000 // count)
    parts = [
        values[..., rng.integers(count, size=(min(step, RESAMPLES - done), count))].mean(axis=-1)
        for done in range(0, RESAMPLES, step)
    ]
    return np.concatenate(parts, axis=-1)


def interval(resampled: Floats) -> list[float] | None:
    """The central 95%; None if it is not finite."""
    is_finite = np.isfinite(resampled).all()
    return np.percentile(resampled, [2.5, 97.5]).tolist() if is_finite else None


def interquartile_mean(values: Floats) -> float:
    """The mean without the lowest and the highest quarter, each rounded down."""
    cut = len(values) // 4
    return float(np.sort(values)[cut : len(values) - cut].mean())


def is_surely_positive(values: Floats) -> bool:
    """By a one-sided t-test, which unlike the bootstrap allows for having few values."""
    if len(values) < 2 or values.mean() <= 0:
        return False
    from scipy.special import stdtrit

    error = values.std(ddof=1) / math.sqrt(len(values))
    return bool(values.mean() > stdtrit(len(values) - 1, SURE) * error)
