"""An approximate value function, for changing popularity, correlated fading and lookahead.

Backward induction runs over the programs and a few fading levels. It ignores lookahead, so the
last decisions in a window use a smoothed minimum: they will be made with more tasks in sight.
Policies and penalties use these values. An error can weaken a bound, but cannot make it invalid.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mec_gym import Scenario
from mec_gym.core.arrays import Floats, Ints
from mec_gym.core.compiling import compiled, inlined
from mec_gym.model.costs import DOWNLOAD, UPLOAD
from mec_gym.scenarios.channels import gain_distribution
from oracle.online.distributions.tasks import TaskSamples, program_sizes
from oracle.online.optimum.cache_space import CacheSpace, Successors, cache_space
from oracle.online.optimum.cost_curves import CostCurves, cost_curves, expect
from oracle.online.optimum.induction import add_expectation

MAX_STATES = 8_000_000  # It limits tasks * levels * programs * caches * 2, at 8 bytes each.
MAX_PROGRAMS, MAX_CACHES, MAX_LEVELS = 64, 2_000, 16
_CURVE_STEPS = 256

# These were chosen on training seeds. The last decision's widths are multiples of a typical
# transfer and of a typical miss, and they shrink by _DECAY for each earlier decision.
_SIDE_WIDTH, _CACHE_WIDTH, _DECAY = 1.2, 0.6, 0.75


class TaskProcess(NamedTuple):
    """The Markov chains of the programs and of the fading levels, for the next T tasks."""

    transitions: Floats  # (P, N, N) Each phase has its own transitions between programs.
    phase: Ints  # (T,)
    fading: Floats  # (G, G) These are the transitions between levels.
    bonus: Floats  # (N,) Each program saves this much more at the edge than the samples do.


def approximation_shape(scenario: Scenario) -> tuple[CacheSpace, int] | None:
    """Return the caches and the number of fading levels, or None if there are too many states."""
    if scenario.num_programs > MAX_PROGRAMS:
        return None
    most = MAX_STATES // (2 * scenario.num_programs * scenario.num_tasks)
    space = cache_space(program_sizes(scenario), scenario.cache_limit, min(most, MAX_CACHES))
    if space is None or len(space.members) > most:
        return None
    levels, channel = min(MAX_LEVELS, most // len(space.members)), gain_distribution(scenario)
    return space, levels if channel and channel.fading_correlation else 1


def approximate_values(
    levels: Sequence[TaskSamples], process: TaskProcess, space: CacheSpace
) -> Floats:
    """Return the value after each task, as [later tasks, level, its program, cache, side]."""
    each = [cost_curves(samples, _CURVE_STEPS) for samples in levels]
    curves = CostCurves(*map(np.concatenate, zip(*each, strict=True)))
    value = np.zeros((len(process.phase), len(levels), len(process.bonus), len(space.members), 2))
    downloads = process.fading @ [samples.download.mean() for samples in levels]
    value[0, ..., 1] = downloads[:, None, None]
    _induce(curves, process, space.successors, value)
    return value


@compiled
def interpolate_levels(value: Floats, positions: Floats) -> Floats:
    """Turn value[level, cache, side] into [cache, side, sample], at fractional levels."""
    found = np.empty((value.shape[1], 2, len(positions)))
    for sample in range(len(positions)):
        level = int(positions[sample])
        part, above = positions[sample] - level, min(level + 1, len(value) - 1)
        for cache in range(len(found)):
            for side in range(2):
                low = value[level, cache, side]
                found[cache, side, sample] = low + part * (value[above, cache, side] - low)
    return found


def smoothing_widths(typical: Floats, miss: float, count: int) -> Floats:
    """Return (count, 2) widths for the choices of side and of cache, from (5, K) typical costs."""
    transfer = np.sort(typical[UPLOAD] + typical[DOWNLOAD])[typical.shape[1] // 2]
    last = _SIDE_WIDTH * transfer, _CACHE_WIDTH * miss
    return np.outer(_DECAY ** np.arange(count)[::-1], last)


@inlined
def smooth_min(one: float, other: float, width: float) -> float:
    """Return the minimum, lowered along a parabola where the two differ by less than `width`."""
    if width == 0:
        return min(one, other)
    near = max(width - abs(one - other), 0.0)
    return min(one, other) - near * near * (0.25 / max(width, 1e-300))


@compiled
def _induce(
    curves: CostCurves, process: TaskProcess, successors: Successors, value: Floats
) -> None:
    num_levels, count = value.shape[1:3]
    before = np.empty(value.shape[2:])
    for later in range(1, len(value)):
        transitions = process.transitions[process.phase[len(value) - later]]
        by_level = np.zeros((num_levels, count, before.size // count))
        for level in range(num_levels):
            _step(curves, level, process.bonus, successors, value[later - 1, level], before)
            add_expectation(transitions, before.reshape(count, -1), by_level[level])
        after = value[later].reshape(num_levels, -1)
        add_expectation(process.fading, by_level.reshape(num_levels, -1), after)


@inlined
def _step(
    curves: CostCurves, level: int, bonus: Floats, arrays: Successors, after: Floats, before: Floats
) -> None:
    """Write the value before a task of each program. `curves` has N + 1 rows for each level."""
    (members, first, targets), count = arrays, len(after)
    for program in range(count):
        value = after[program]
        for cache in range(len(members)):
            entry, local, edge = program * len(members) + cache, value[cache, 0], np.inf
            for index in range(first[entry], first[entry + 1]):
                edge = min(edge, value[targets[index], 1])
            row = level * (count + 1) + (count if members[cache, program] else program)
            found = expect(curves, row, local, local - edge + bonus[program])
            before[program, cache, 0], before[program, cache, 1] = found
