"""The distribution of the next channel gain, when fading is correlated.

The scattered part of the signal is an autoregression. `next_gains` samples it exactly, and
`fading_levels` approximates it by a finite Markov chain.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym import Scenario
from mec_gym.core.arrays import Floats
from mec_gym.core.streams import uniform
from mec_gym.model.costs import MISS
from mec_gym.scenarios.channels import DEEPEST_FADE, FADING_STREAMS, Rician
from oracle.online.distributions.tasks import even_points, quadrature_costs, unit_costs

Scatter = NDArray[np.complex128]

_SAMPLES_PER_LEVEL, _PAIRS_PER_LEVEL = 256, 2048


class FadingLevels(NamedTuple):
    """The channel as a Markov chain over G equally likely levels, from the best to the worst."""

    costs: Floats  # (G, 5, K) Each level has the `unit_costs` of K tasks.
    transitions: Floats = np.ones((1, 1))  # (G, G) The default is for a single level.

    def position(self, per_bit: Any) -> Floats:
        """Return the fractional level, from 0 to G - 1, of each cost of sending one bit."""
        typical = self.costs[:, MISS, self.costs.shape[2] // 2]
        return np.interp(per_bit, typical, np.arange(len(typical)))


def fading_levels(scenario: Scenario, channel: Rician, count: int) -> FadingLevels:
    """Divide the channel into `count` levels, with the costs of the scenario's tasks."""
    if count == 1:
        return FadingLevels(quadrature_costs(scenario, channel)[None])
    return _fading_levels(scenario.replace(workload="markov"), channel, count)


def next_gains(channel: Rician, seed: int, radius: Floats, angle: Floats) -> Floats:
    """Turn (M + 1, K) uniform draws into each task's gains, given the real scatter before it."""
    seeds, count = np.array([seed], np.uint64), len(radius)
    scatter = _scatter(channel, *(uniform(seeds, stream, count) for stream in FADING_STREAMS))
    for task in range(1, count if channel.fading_correlation else 0):
        scatter[task] = _step(channel, scatter[task - 1], scatter[task])
    drawn = _scatter(channel, radius, angle)
    drawn[1:] = _step(channel, scatter[:-1], drawn[1:])
    return _gains(channel, drawn)


@lru_cache(maxsize=16)
def _fading_levels(scenario: Scenario, channel: Rician, count: int) -> FadingLevels:
    points = even_points(count * _PAIRS_PER_LEVEL, 4).T
    now = _scatter(channel, *points[:2])
    pairs = _gains(channel, np.array([now, _step(channel, now, _scatter(channel, *points[2:]))]))
    level = np.argsort(np.argsort(-pairs, kind="stable")) // _PAIRS_PER_LEVEL
    transitions = np.zeros((count, count))
    np.add.at(transitions, tuple(level), 1 / _PAIRS_PER_LEVEL)

    stride = _PAIRS_PER_LEVEL // _SAMPLES_PER_LEVEL
    gains = -np.sort(-pairs[0])[stride // 2 :: stride].reshape(count, -1)
    bits, cycles = np.tile(even_points(_SAMPLES_PER_LEVEL, 2).T, count)
    costs = unit_costs(scenario, bits, cycles, gains)
    return FadingLevels(costs.swapaxes(0, 1).copy(), transitions)


def _scatter(channel: Rician, radius: Floats, angle: Floats) -> Scatter:
    return np.sqrt(np.log(radius) * (channel.line_of_sight - 1)) * np.exp(2j * math.pi * angle)


def _step(channel: Rician, last: Scatter, innovation: Scatter) -> Scatter:
    correlation = channel.fading_correlation
    return correlation * last + math.sqrt(1 - correlation**2) * innovation


def _gains(channel: Rician, scatter: Scatter) -> Floats:
    fading = np.abs(math.sqrt(channel.line_of_sight) + scatter) ** 2
    return channel.mean_gain * np.maximum(fading, DEEPEST_FADE)
