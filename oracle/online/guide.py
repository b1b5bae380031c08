"""An approximate value table, for demand that changes over time and a channel with memory.

It guides policies and penalties. Neither is any less valid for its errors.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mec_gym import Scenario
from mec_gym.base.arrays import Bools, Floats, Ints
from mec_gym.base.compiling import compiled, inlined
from mec_gym.scenarios.channels import gain_distribution
from oracle.online.choices import Choices, cache_choices
from oracle.online.curves import Curves, read, tabulate
from oracle.online.induction import Samples, mix
from oracle.online.sampling import program_sizes

MAX_STATES = 8_000_000  # tasks x levels x programs x caches x 2, at 8 bytes each
MAX_PROGRAMS, MAX_CACHES, MAX_LEVELS = 64, 2_000, 16
_CURVE_STEPS = 256


class Outlook(NamedTuple):
    """How the next T tasks follow from one another."""

    transitions: Floats  # (P, N, N) between programs, in each phase
    phase: Ints  # (T,) of each task
    fading: Floats  # (G, G) between the channel's levels
    bonus: Floats  # (N,) what each program saves at the edge, beyond the samples


def guide_shape(scenario: Scenario) -> tuple[Choices, int] | None:
    """The caches and the number of levels for a whole episode; None if there are too many."""
    if scenario.num_programs > MAX_PROGRAMS:
        return None
    most = MAX_STATES // (2 * scenario.num_programs * scenario.num_tasks)
    choices = cache_choices(program_sizes(scenario), scenario.cache_limit, min(most, MAX_CACHES))
    if choices is None or len(choices.members) > most:
        return None
    levels, channel = min(MAX_LEVELS, most // len(choices.members)), gain_distribution(scenario)
    return choices, levels if channel and channel.fading_correlation else 1


def guide_table(levels: Sequence[Samples], outlook: Outlook, choices: Choices) -> Floats:
    """The cost to come after each task, as [later tasks, level, its program, cache, at_edge]."""
    each = [tabulate(samples, _CURVE_STEPS) for samples in levels]
    curves = Curves(*map(np.concatenate, zip(*each, strict=True)))
    shape = (len(outlook.phase), len(levels), len(levels[0].miss), len(choices.members), 2)
    value = np.zeros(shape)
    downloads = outlook.fading @ [samples.download.mean() for samples in levels]
    value[0, ..., 1] = downloads[:, None, None]
    _induce(curves, outlook, choices[:3], value)
    return value


@compiled
def at_positions(value: Floats, positions: Floats) -> Floats:
    """From [level, cache, at_edge] to [cache, at_edge, case], between the levels of each case."""
    found = np.empty((value.shape[1], 2, len(positions)))
    for case in range(len(positions)):
        level = int(positions[case])
        part, above = positions[case] - level, min(level + 1, len(value) - 1)
        for cache in range(len(found)):
            for side in range(2):
                low = value[level, cache, side]
                found[cache, side, case] = low + part * (value[above, cache, side] - low)
    return found


@compiled
def _induce(
    curves: Curves, outlook: Outlook, choices: tuple[Bools, Ints, Ints], value: Floats
) -> None:
    num_levels, count = value.shape[1:3]
    before = np.empty(value.shape[2:])
    for later in range(1, len(value)):
        transitions = outlook.transitions[outlook.phase[len(value) - later]]
        by_level = np.zeros((num_levels, count, before.size // count))
        for level in range(num_levels):
            _run_task(curves, level, outlook.bonus, choices, value[later - 1, level], before)
            mix(transitions, before.reshape(count, -1), by_level[level])
        mix(outlook.fading, by_level.reshape(num_levels, -1), value[later].reshape(num_levels, -1))


@inlined
def _after_edge(first: Ints, targets: Ints, entry: int, after: Floats) -> float:
    """The least cost to come over the caches that an edge run can leave."""
    best = np.inf
    for index in range(first[entry], first[entry + 1]):
        best = min(best, after[targets[index], 1])
    return best


@inlined
def _run_task(
    curves: Curves,
    level: int,
    bonus: Floats,
    choices: tuple[Bools, Ints, Ints],
    after: Floats,
    before: Floats,
) -> None:
    """The cost to come before a task of each program. `curves` has one level after another."""
    members, first, targets = choices
    count, num_caches, _ = after.shape
    for program in range(count):
        value = after[program]
        for cache in range(num_caches):
            stay = value[cache, 0]
            leave = _after_edge(first, targets, program * num_caches + cache, value)
            row = level * (count + 1) + (count if members[cache, program] else program)
            on_phone, on_server = read(curves, row, stay - leave + bonus[program])
            before[program, cache, 0], before[program, cache, 1] = stay + on_phone, stay + on_server
