"""Random numbers as a pure function of (seed, quantity, index).

SplitMix64 used as a counter gives every quantity of every seed its own stream at no set-up
cost, so a thousand instances are drawn in one call. No library upgrade can change its output.
"""

from collections.abc import Callable
from enum import IntEnum

import numpy as np

from mec_gym.core.arrays import Floats, Seeds
from mec_gym.core.checks import whole
from mec_gym.core.compiling import inlined, without_allocation
from mec_gym.core.seeding import Result, Seeder, seed_of

FIRST_EVALUATION_SEED = 1_000_000
FIRST_TRAINING_SEED = 2**63
GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class Stream(IntEnum):
    """The random quantities. The numbers are part of what a seed means and never change."""

    PROGRAM_CHOICE = 1
    PROGRAM_REPEAT = 2
    INPUT_BITS = 3
    CYCLES = 4
    UPLOAD_BITS = 5
    FADING_RADIUS = 6
    FADING_ANGLE = 7
    DRIFT = 8
    NEXT_EPISODE = 9
    AGENT = 10
    ARRIVAL = 11
    RANKING = 12
    USER = 13
    TASTE = 14
    ACTIVITY = 15
    POSITION = 16
    COST_FUNCTION = 17
    OUTPUT_BITS = 18
    SHAPE = 19


def check_seed(seed: object) -> int:
    """Return the seed if it is a whole number that fits in 64 bits."""
    return whole("seed", seed, 0, 2**64 - 1)


def uniform(seeds: Seeds, stream: Stream, count: int) -> Floats:
    """(count, len(seeds)) draws in (0, 1). A longer count only adds rows."""
    draws = np.empty((count, len(seeds)))
    _fill(_keys(seeds, int(stream)), draws)
    return draws


def next_seeds(seeds: Seeds) -> Seeds:
    """The seeds of the episodes that follow these. They all lie in the training range."""
    return _keys(seeds, int(Stream.NEXT_EPISODE)) | np.uint64(FIRST_TRAINING_SEED)


def user_seeds(seeds: Seeds, count: int) -> Seeds:
    """(len(seeds), count) a seed for each user of an episode. The first has the episode's own.

    The others lie in the training range, so that none draws what an evaluation seed names.
    """
    keys = _keys(seeds, int(Stream.USER))[:, None] + np.arange(count, dtype=np.uint64) * GOLDEN
    derived = next_seeds(keys.ravel()).reshape(keys.shape)
    derived[:, 0] = seeds
    return derived


def generator(seed: int, stream: Stream) -> np.random.Generator:
    """A NumPy generator for code that users write, independent of the other streams.

    Unlike `uniform`, its methods may give other numbers in another release of NumPy.
    """
    return np.random.default_rng([int(stream), seed])


def draw_with(function: Callable[..., Result], seed: int, stream: Stream, *sizes: int) -> Result:
    """Call a user's function with the stream's generator. Its other generators are seeded too."""
    return Seeder(function).run(
        seed_of(seed, stream.name), lambda: function(generator(seed, stream), *sizes)
    )


def _keys(seeds: Seeds, stream: int) -> Seeds:
    keys = seeds.copy()
    _key(keys, stream)
    return keys


@inlined
def _mix(state: np.uint64) -> np.uint64:
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@without_allocation
def _key(seeds: Seeds, stream: int) -> None:
    for index in range(len(seeds)):
        seeds[index] = _mix(_mix(seeds[index] + GOLDEN) + np.uint64(stream) * GOLDEN)


@without_allocation
def _fill(keys: Seeds, draws: Floats) -> None:
    for row in range(len(draws)):
        counter = np.uint64(row + 1) * GOLDEN
        for index in range(len(keys)):
            bits = np.int64(_mix(keys[index] + counter) >> np.uint64(12))
            draws[row, index] = (bits + 0.5) * 2.0**-52
