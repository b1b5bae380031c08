"""The channel gain of each task. Each named channel is one record in `CHANNELS`."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mec_gym.core.arrays import Floats, Seeds
from mec_gym.core.checks import column
from mec_gym.core.errors import InputError
from mec_gym.core.streams import Stream, draw_with, uniform

DEEPEST_FADE = 1e-30  # keeps the gain positive when the two paths cancel to the last digit
FADING_STREAMS = (Stream.FADING_RADIUS, Stream.FADING_ANGLE)

Channel = Callable[[np.random.Generator, int], ArrayLike]  # a user's own


class ChannelSettings:
    """The parameters of a `Scenario` that a channel reads."""

    channel: str | Channel
    mean_gain: float
    line_of_sight: float
    fading_correlation: float


class Rician(NamedTuple):
    """The distribution of the gains that `rician_gains` makes from a seed's `FADING_STREAMS`."""

    mean_gain: float
    line_of_sight: float
    fading_correlation: float


class ChannelRecord(NamedTuple):
    """A channel's sampler, and the distribution that it draws from.

    Attributes:
        draw: It takes the arguments of `draw_gains`, and gives its result.
        distribution: Give it only if it is exact, since bounds rest on it. Without it, no bound
            or policy assumes anything about the gains.
    """

    draw: Callable[[ChannelSettings, Seeds, int], Floats]
    distribution: Callable[[ChannelSettings], Rician] | None = None


def draw_gains(scenario: ChannelSettings, seeds: Seeds, count: int) -> Floats:
    """(count, B) linear power gains, one column per seed."""
    return _record(scenario).draw(scenario, seeds, count)


def gain_distribution(scenario: ChannelSettings) -> Rician | None:
    """What the scenario's channel declares; None if it declares nothing."""
    declare = _record(scenario).distribution
    return None if declare is None else declare(scenario)


def rician_gains(channel: Rician, radius: Floats, angle: Floats) -> Floats:
    """h = mean gain * |g|^2 from two arrays of uniform draws, with time on the first axis.

    g has unit power: a fixed line of sight plus complex Gaussian scatter (section VI). The
    scatter is a first-order autoregression, which leaves each gain's distribution unchanged.
    """
    direct, correlation = channel.line_of_sight, channel.fading_correlation
    scatter_power = np.log(radius) * (direct - 1)
    if correlation == 0:
        in_phase = np.sqrt(scatter_power) * np.cos(2 * math.pi * angle)
        fading = direct + scatter_power + 2 * math.sqrt(direct) * in_phase
    else:
        from scipy.signal import lfilter

        scatter = np.sqrt(scatter_power) * np.exp(2j * math.pi * angle)
        scatter[1:] *= math.sqrt(1 - correlation**2)
        fading = np.abs(math.sqrt(direct) + lfilter([1], [1, -correlation], scatter, axis=0)) ** 2
    return channel.mean_gain * np.maximum(fading, DEEPEST_FADE)


def _record(scenario: ChannelSettings) -> ChannelRecord:
    given = scenario.channel
    return CHANNELS[given] if isinstance(given, str) else ChannelRecord(partial(_call, given))


def _call(channel: Channel, scenario: ChannelSettings, seeds: Seeds, count: int) -> Floats:
    """Draw with the user's own function."""
    columns = []
    for seed in seeds.tolist():
        given = draw_with(channel, seed, Stream.FADING_RADIUS, count)
        gains = column("channel", given, positive=True)
        if len(gains) != count:
            raise InputError(f"the channel must return {count} gains, not {len(gains)}")
        columns.append(gains)
    return np.column_stack(columns)


def _rician(scenario: ChannelSettings) -> Rician:
    return Rician(scenario.mean_gain, scenario.line_of_sight, scenario.fading_correlation)


def _draw_rician(scenario: ChannelSettings, seeds: Seeds, count: int) -> Floats:
    radius, angle = (uniform(seeds, stream, count) for stream in FADING_STREAMS)
    return rician_gains(_rician(scenario), radius, angle)


CHANNELS = {"rician": ChannelRecord(_draw_rician, _rician)}
