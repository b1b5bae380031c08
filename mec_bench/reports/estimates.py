"""Statistics of a sample."""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from mec_gym.core.arrays import Floats, Ints

RESAMPLES = 2_000
SURE = 0.99
_DRAWS_AT_ONCE = 2_000_000


def resampled_means(values: Floats) -> Floats:
    """Bootstrap means of the last axis. Equal lengths get equal draws, which pairs them."""
    count = values.shape[-1]
    draws = [_kept_draws(count)] if count * RESAMPLES <= _DRAWS_AT_ONCE else _draws(count)
    return np.concatenate([values.take(each, axis=-1).mean(axis=-1) for each in draws], axis=-1)


def _draws(count: int) -> Iterator[Ints]:
    rng, step = np.random.default_rng(0), max(1, _DRAWS_AT_ONCE // count)
    for done in range(0, RESAMPLES, step):
        yield rng.integers(count, size=(min(step, RESAMPLES - done), count))


@lru_cache(maxsize=1)
def _kept_draws(count: int) -> Ints:
    return next(_draws(count))


def interval(resampled: Floats) -> list[float] | None:
    """The central 95%, or None if it is not finite.

    The two ends of a range are given as two rows, and the interval then covers those of both.
    """
    if not np.isfinite(resampled).all():
        return None
    ends = np.percentile(resampled, [2.5, 97.5], axis=-1)
    return [float(ends.min()), float(ends.max())]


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
