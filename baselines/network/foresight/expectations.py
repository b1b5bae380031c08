"""The expected cost of each user's next task is a mean over a sample of its recent tasks.

Each sampled task is tried with every program, and with its input at every place.
"""

from typing import NamedTuple

import numpy as np

from mec_gym.core.arrays import Bools, Floats
from mec_gym.core.compiling import inlined, without_allocation
from mec_gym.network.model import costs
from mec_gym.network.model.tables import BETA, CELL, PROGRAM, Tables

_HIT, _MISS, _ASSUMED = range(3)  # A task's cost at each place is kept for these three cases.


class Assumptions(NamedTuple):
    """The coming rounds are assumed to be like this."""

    samples: Floats  # [user, sample] is a task.
    other_loads: Floats  # [user, resource, server] is the mean load of the other users.
    place_shares: Floats  # [user, place] is the share of the time that its data is there.
    held: Bools  # [server, program] says whether it is cached.
    entry_gain: Floats  # [server, program] is what a miss gains, as the program can then enter.


class NextTask(NamedTuple):
    """These are means over the samples."""

    costs: Floats  # [user, place of the input, program] is the least cost, with the cost to come.
    savings: Floats  # This is how much lower `costs` would be if that place held the program.
    hit_gains: Floats  # [user, server, program] is what holding the program saves the task.
    misses: Floats  # [user, server, program] is the probability that the task would miss there.


def expect(tables: Tables, assumed: Assumptions, values: Floats) -> NextTask:
    """Return the means, given the cost to come in `values[user, place, last program]`."""
    users, places, programs = values.shape
    counts = places, places, places - 1, places - 1
    sums = NextTask(*(np.zeros((users, count, programs)) for count in counts))
    _add_up(tables, assumed, values, sums, np.zeros((3, places)))
    return NextTask(*(each / assumed.samples.shape[1] for each in sums))


@without_allocation
def _add_up(
    tables: Tables, assumed: Assumptions, values: Floats, sums: NextTask, tec: Floats
) -> None:
    users, places, programs = values.shape
    for user in range(users):
        loads = assumed.other_loads[user]
        for sample in range(assumed.samples.shape[1]):
            task = assumed.samples[user, sample]
            for source in range(places):
                for place in range(places):
                    tec[_HIT, place] = _marginal_tec(tables, task, source, place, True, loads)
                tec[_ASSUMED, 0] = tec[_HIT, 0]
                for j in range(programs):
                    task[PROGRAM] = j
                    for place in range(1, places):
                        hit = tec[_HIT, place]
                        miss = _marginal_tec(tables, task, source, place, False, loads)
                        net_miss = max(miss - assumed.entry_gain[place - 1, j], hit)
                        is_hit = costs.is_hit(tables, task, place, assumed.held)
                        tec[_MISS, place], tec[_ASSUMED, place] = miss, hit if is_hit else net_miss
                    _add_task(assumed, (user, source, j), tec, values[user, :, j], sums)


@inlined
def _add_task(
    assumed: Assumptions, which: tuple, tec: Floats, later: Floats, sums: NextTask
) -> None:
    """Choose the task's best place, and find what each server's cache would change."""
    (user, source, j), best, second = which, 1e300, 1e300
    for place in range(len(later)):
        total = tec[_ASSUMED, place] + later[place]
        best, second = min(best, total), min(second, max(best, total))
    sums.costs[which] += best
    sums.savings[which] += max(best - tec[_HIT, source] - later[source], 0.0)
    for place in range(1, len(later)):
        is_best = tec[_ASSUMED, place] + later[place] == best
        elsewhere = (second if is_best else best) - later[place]
        miss, share = tec[_MISS, place], assumed.place_shares[user, source]
        would_miss = miss - assumed.entry_gain[place - 1, j] < elsewhere
        gain = (miss if would_miss else elsewhere) - min(tec[_HIT, place], elsewhere)
        sums.hit_gains[user, place - 1, j] += share * gain
        sums.misses[user, place - 1, j] += share * would_miss


@inlined
def _marginal_tec(
    tables: Tables, task: Floats, source: int, place: int, hit: bool, loads: Floats
) -> float:
    """Return the task's TEC, with the delay that it causes others."""
    alone, beta = costs.lone_costs(tables, task, source, place, hit), tables.constants[BETA]
    delays = costs.marginal_delays(loads, costs.job_roots(alone, beta), int(task[CELL]), place)
    return costs.uncontended_tec(beta, alone) + delays
