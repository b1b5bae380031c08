"""Backward induction over (tasks left, last program, cache, where the data is)."""

from typing import NamedTuple

import numpy as np

from mec_gym.base.arrays import Bools, Floats, Ints, compiled
from oracle.online.choices import Choices


class Samples(NamedTuple):
    """K equally likely tasks, as TEC; the result's download is distributed like any other."""

    local: Floats  # (K,)
    edge: Floats  # (K,)
    upload: Floats  # (K,)
    miss: Floats  # (N, K), for each program
    download: Floats  # (K,)


def expected_costs(
    samples: Samples, start: Floats, transitions: Floats, choices: Choices, num_tasks: int
) -> tuple[float, Floats]:
    """The least expected cost of an episode, and of what remains after each task.

    The second is indexed [later tasks, this task's program, cache, at_edge].
    """
    count = len(start)
    saving = samples.local - samples.edge
    penalty = np.vstack([samples.miss, np.zeros_like(saving)])  # the last row is a hit
    surcharge = np.stack([samples.upload - saving, -samples.download - saving])
    extra = penalty[:, None] + surcharge
    extra.sort(axis=2)
    partial = np.zeros((count + 1, 2, len(saving) + 1))
    np.cumsum(extra, axis=2, out=partial[..., 1:])
    value = np.zeros((num_tasks, count, len(choices.members), 2))
    value[0, :, :, 1] = samples.download.mean()
    stay = samples.local.mean() + np.array([0, samples.download.mean()])
    first_task = np.empty(value.shape[1:])
    _induce(extra, partial, stay, transitions, *choices[:3], value, first_task)
    return float(start @ first_task[:, 0, 0]), value


@compiled
def _induce(
    extra: Floats,
    partial: Floats,
    stay: Floats,
    transitions: Floats,
    members: Bools,
    first: Ints,
    targets: Ints,
    value: Floats,
    before: Floats,
) -> None:
    """`extra` holds the sorted samples of what offloading costs over staying local.

    Offloading wins for those below the future's advantage, so the expectation is a partial sum.
    That cut hardly moves from task to task: each state remembers the samples on either side of
    it, and walks to a new one only when the advantage leaves them.
    """
    num_tasks, count, num_caches, _ = value.shape
    num_samples = extra.shape[2]
    cuts = np.zeros((count, num_caches, 2), np.int64)
    below, above = np.zeros(cuts.shape), np.zeros(cuts.shape)
    share, offset = np.zeros(cuts.shape), np.zeros(cuts.shape)
    for later in range(num_tasks):
        for program in range(count):
            after = value[later, program]
            for cache in range(num_caches):
                entry = program * num_caches + cache
                best = np.inf
                for index in range(first[entry], first[entry + 1]):
                    best = min(best, after[targets[index], 1])
                advantage = after[cache, 0] - best
                for side in range(2):
                    state = (program, cache, side)
                    if not below[state] < advantage <= above[state]:
                        row, cut = count if members[cache, program] else program, cuts[state]
                        while cut < num_samples and extra[row, side, cut] < advantage:
                            cut += 1
                        while cut > 0 and extra[row, side, cut - 1] >= advantage:
                            cut -= 1
                        cuts[state], share[state] = cut, cut / num_samples
                        below[state] = extra[row, side, cut - 1] if cut else -np.inf
                        above[state] = extra[row, side, cut] if cut < num_samples else np.inf
                        offset[state] = stay[side] + partial[row, side, cut] / num_samples
                    before[state] = offset[state] + after[cache, 0] - share[state] * advantage
        if later + 1 < num_tasks:
            for last in range(count):
                mixed = value[later + 1, last].reshape(-1)
                for program in range(count):
                    chance, given = transitions[last, program], before[program].reshape(-1)
                    for cell in range(len(mixed)):
                        mixed[cell] += chance * given[cell]
