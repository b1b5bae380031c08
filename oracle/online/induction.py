"""Backward induction over (tasks left, last program, cache, where the data is)."""

from typing import NamedTuple

import numpy as np

from mec_gym.base.arrays import Bools, Floats, Ints
from mec_gym.base.compiling import compiled, inlined
from oracle.online.choices import Choices


class Samples(NamedTuple):
    """K equally likely tasks, as TEC; the result's download is distributed like any other."""

    local: Floats  # (K,)
    edge: Floats  # (K,)
    upload: Floats  # (K,)
    miss: Floats  # (N, K), for each program
    download: Floats  # (K,)


class _Surcharges(NamedTuple):
    """What offloading costs over staying local, by program (the last row is a hit) and side."""

    extra: Floats  # (N + 1, 2, K) the samples, sorted
    partial: Floats  # (N + 1, 2, K + 1) the sums of the first 0 to K of them
    stay: Floats  # (2,) the mean cost of staying local


class _Cuts(NamedTuple):
    """Per (program, cache, side), the samples for which offloading last won."""

    number: Ints
    share: Floats  # of all samples
    below: Floats  # the dearest of them
    above: Floats  # the cheapest of the rest
    cost: Floats  # the task's own expected cost


def expected_costs(
    samples: Samples, start: Floats, transitions: Floats, choices: Choices, num_tasks: int
) -> tuple[float, Floats]:
    """The least expected cost of an episode, and of what remains after each task.

    The second is indexed [later tasks, this task's program, cache, at_edge].
    """
    value = np.zeros((num_tasks, len(start), len(choices.members), 2))
    value[0, :, :, 1] = samples.download.mean()
    first_task = np.empty(value.shape[1:])
    cuts = _Cuts(np.zeros(first_task.shape, np.int64), *np.zeros((4, *first_task.shape)))
    _induce(_surcharges(samples), cuts, transitions, choices[:3], value, first_task)
    return float(start @ first_task[:, 0, 0]), value


def _surcharges(samples: Samples) -> _Surcharges:
    saving = samples.local - samples.edge
    penalty = np.vstack([samples.miss, np.zeros_like(saving)])
    extra = penalty[:, None] + np.stack([samples.upload - saving, -samples.download - saving])
    extra.sort(axis=2)
    partial = np.zeros((len(penalty), 2, len(saving) + 1))
    np.cumsum(extra, axis=2, out=partial[..., 1:])
    stay = samples.local.mean() + np.array([0, samples.download.mean()])
    return _Surcharges(extra, partial, stay)


@compiled
def _induce(
    surcharges: _Surcharges,
    cuts: _Cuts,
    transitions: Floats,
    choices: tuple[Bools, Ints, Ints],
    value: Floats,
    before: Floats,
) -> None:
    """Fill `value` from its first row, leaving in `before` the cost from the first task on.

    Offloading wins for the surcharges below the future's advantage, so the expectation is a
    partial sum. That cut hardly moves from task to task: each state remembers the samples on
    either side of it, and walks to a new one only when the advantage leaves them.
    """
    members, first, targets = choices
    num_tasks, count, num_caches, _ = value.shape
    for later in range(num_tasks):
        for program in range(count):
            after = value[later, program]
            for cache in range(num_caches):
                best = after_edge(first, targets, program * num_caches + cache, after)
                advantage = after[cache, 0] - best
                for side in range(2):
                    state = (program, cache, side)
                    if not cuts.below[state] < advantage <= cuts.above[state]:
                        row = count if members[cache, program] else program
                        _move_cut(surcharges, row, cuts, state, advantage)
                    future = cuts.share[state] * advantage
                    before[state] = cuts.cost[state] + after[cache, 0] - future
        if later + 1 < num_tasks:
            mix(transitions, before, value[later + 1])


@inlined
def after_edge(first: Ints, targets: Ints, entry: int, after: Floats) -> float:
    """The least cost to come over the caches that an edge run can leave."""
    best = np.inf
    for index in range(first[entry], first[entry + 1]):
        best = min(best, after[targets[index], 1])
    return best


@inlined
def _move_cut(
    surcharges: _Surcharges, row: int, cuts: _Cuts, state: tuple[int, int, int], advantage: float
) -> None:
    extra, partial, stay = surcharges
    side, cut, num_samples = state[2], cuts.number[state], extra.shape[2]
    while cut < num_samples and extra[row, side, cut] < advantage:
        cut += 1
    while cut > 0 and extra[row, side, cut - 1] >= advantage:
        cut -= 1
    cuts.number[state], cuts.share[state] = cut, cut / num_samples
    cuts.below[state] = extra[row, side, cut - 1] if cut else -np.inf
    cuts.above[state] = extra[row, side, cut] if cut < num_samples else np.inf
    cuts.cost[state] = stay[side] + partial[row, side, cut] / num_samples


@inlined
def mix(transitions: Floats, before: Floats, value: Floats) -> None:
    """Add to each program's value the expectation over the program that follows it."""
    for last in range(len(value)):
        mixed = value[last].reshape(-1)
        for program in range(len(value)):
            chance, given = transitions[last, program], before[program].reshape(-1)
            for cell in range(len(mixed)):
                mixed[cell] += chance * given[cell]
