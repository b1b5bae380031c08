"""The channel gain of each task."""

import math

import numpy as np

from mec_gym.base.arrays import Floats, Seeds
from mec_gym.base.checks import column
from mec_gym.base.errors import InputError
from mec_gym.base.streams import Stream, generator, uniform
from mec_gym.scenarios.scenario import Channel, Scenario

DEEPEST_FADE = 1e-30  # keeps the gain positive when the two paths cancel to the last digit


def draw_gains(scenario: Scenario, seeds: Seeds, count: int) -> Floats:
    """(count, B) linear power gains, one column per seed."""
    if callable(scenario.channel):
        return np.column_stack([_call(scenario.channel, int(seed), count) for seed in seeds])
    return rician_gains(
        scenario,
        uniform(seeds, Stream.FADING_RADIUS, count),
        uniform(seeds, Stream.FADING_ANGLE, count),
    )


def rician_gains(scenario: Scenario, radius: Floats, angle: Floats) -> Floats:
    """h = mean gain * |g|^2 from two arrays of uniform draws, with time on the first axis.

    g has unit power: a fixed line of sight plus complex Gaussian scatter (section VI). The
    scatter is a first-order autoregression, which leaves each gain's distribution unchanged.
    """
    direct, correlation = scenario.line_of_sight, scenario.fading_correlation
    scatter_power = np.log(radius) * (direct - 1)
    if correlation == 0:
        in_phase = np.sqrt(scatter_power) * np.cos(2 * math.pi * angle)
        fading = direct + scatter_power + 2 * math.sqrt(direct) * in_phase
    else:
        from scipy.signal import lfilter

        scatter = np.sqrt(scatter_power) * np.exp(2j * math.pi * angle)
        scatter[1:] *= math.sqrt(1 - correlation**2)
        fading = np.abs(math.sqrt(direct) + lfilter([1], [1, -correlation], scatter, axis=0)) ** 2
    return scenario.mean_gain * np.maximum(fading, DEEPEST_FADE)


def _call(channel: Channel, seed: int, count: int) -> Floats:
    gains = column("channel", channel(generator(seed, Stream.FADING_RADIUS), count), positive=True)
    if len(gains) != count:
        raise InputError(f"the channel must return {count} gains, not {len(gains)}")
    return gains
