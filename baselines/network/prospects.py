"""What each user can expect of its next task, from a sample of its recent ones."""

from typing import NamedTuple

import numpy as np

from baselines.network.rounds import priced
from mec_gym.base.arrays import Bools, Floats
from mec_gym.base.compiling import inlined, without_allocation
from mec_gym.network.model.costs import CPU, DOWNLINK, UPLINK, is_hit
from mec_gym.network.model.tables import CELL, PROGRAM, Tables


class Outlook(NamedTuple):
    """What the coming rounds are taken to be like. P is 1 + S."""

    samples: Floats  # (U, K, 11) tasks
    others: Floats  # (U, 3, S) the other users' mean sums of roots
    whereabouts: Floats  # (U, P) the share of time that a user's data is at each place
    held: Bools  # (S, N)
    refund: Floats  # (S, N) what a miss earns back, as its program can then be kept
    values: Floats  # (U, P, N) the cost to come, by place and last program


class Sums(NamedTuple):
    """What `expect` adds up over the samples."""

    costs: Floats  # (U, P, N) of the best choice with what follows, by the data's place and program
    savings: Floats  # (U, P, N) how much less that would be if that place held the program
    gains: Floats  # (U, S, N) what a hit on a server saves over a miss there, wherever the data is
    loads: Floats  # (U, S, N) the chance that the task would pay that miss, for its refund


_HIT, _MISS, _LIKELY = range(3)


def expect(tables: Tables, outlook: Outlook) -> Sums:
    """The means over each user's samples."""
    users, places, programs = outlook.values.shape
    sums = Sums(
        *(np.zeros((users, count, programs)) for count in (places, places, places - 1, places - 1))
    )
    _add_up(tables, outlook, sums, np.zeros((3, places)))
    return Sums(*(each / outlook.samples.shape[1] for each in sums))


@without_allocation
def _add_up(tables: Tables, outlook: Outlook, sums: Sums, options: Floats) -> None:
    users, places, programs = outlook.values.shape
    for user in range(users):
        others = outlook.others[user]
        for sample in range(outlook.samples.shape[1]):
            task = outlook.samples[user, sample]
            for source in range(places):
                for place in range(places):
                    options[_HIT, place] = _social_cost(tables, task, source, place, True, others)
                options[_LIKELY, 0] = options[_HIT, 0]
                for j in range(programs):
                    task[PROGRAM] = j
                    for place in range(1, places):
                        hit, miss = (
                            options[_HIT, place],
                            _social_cost(tables, task, source, place, False, others),
                        )
                        refunded = max(miss - outlook.refund[place - 1, j], hit)
                        options[_MISS, place] = miss
                        options[_LIKELY, place] = (
                            hit if is_hit(tables, task, place, outlook.held) else refunded
                        )
                    _choose(outlook, user, source, j, options, sums)


@inlined
def _choose(outlook: Outlook, user: int, source: int, j: int, options: Floats, sums: Sums) -> None:
    later, best, second = outlook.values[user, :, j], 1e300, 1e300
    for place in range(len(later)):
        total = options[_LIKELY, place] + later[place]
        best, second = min(best, total), min(second, max(best, total))
    sums.costs[user, source, j] += best
    sums.savings[user, source, j] += max(best - options[_HIT, source] - later[source], 0.0)
    for place in range(1, len(later)):
        is_best = options[_LIKELY, place] + later[place] == best
        elsewhere = (second if is_best else best) - later[place]
        miss, share = options[_MISS, place], outlook.whereabouts[user, source]
        is_paid = miss - outlook.refund[place - 1, j] < elsewhere
        gain = (miss if is_paid else elsewhere) - min(options[_HIT, place], elsewhere)
        sums.gains[user, place - 1, j] += share * gain
        sums.loads[user, place - 1, j] += share * is_paid


@inlined
def _social_cost(
    tables: Tables, task: Floats, source: int, place: int, hit: bool, others: Floats
) -> float:
    """The task's TEC, and the delay that it causes others."""
    cost, up, down, cpu = priced(tables, task, source, place, hit)
    cost += up * (up + 2 * others[UPLINK, int(task[CELL])])
    cost += down * (down + 2 * others[DOWNLINK, int(task[CELL])])
    return cost + cpu * (cpu + 2 * others[CPU, max(place - 1, 0)])
