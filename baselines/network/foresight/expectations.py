"""The expected cost of each user's next task, and the worth of each cached program.

The cost is a mean over a sample of the user's recent tasks. Each sampled task is tried with every
program, and with its input at every place. A cached program is worth its expected hits, until a
miss or a prefetch would bring it anyway. Worths are by [server, program], and so is `prefetch`,
the whole cost of entering without a miss.
"""

from typing import Any, NamedTuple

import numpy as np

from baselines.network.foresight.local_search import NetWorth
from mec_gym.core.arrays import Bools, Floats
from mec_gym.core.compiling import inlined, without_allocation
from mec_gym.network.model import costs
from mec_gym.network.model.tables import BETA, CELL, PROGRAM, Tables

_HIT, _MISS, _ASSUMED = range(3)  # A task's cost at each place is kept for these three cases.

# These were chosen on training seeds of the network suite.
STAY = 1 / 0.07  # A program is expected to stay in a cache for this many rounds.
FILLING, LONGER = 4, 4  # `_expected_stay` explains these numbers of rounds.
LATER_IN, LATER_OUT = 0.3, 3.0  # `net_worth` explains these factors.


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


def worth_of_holding(
    view: Any, prefetch: Floats, means: NextTask, uses: Floats, last_worth: Floats
) -> Floats:
    """Compute the worth backward over the coming rounds, whose tasks `uses` forecasts."""
    worth, entry = np.zeros_like(last_worth), _entry_cost(view, last_worth)
    gains = np.einsum("tun,usn->tsn", uses[::-1], means.hit_gains)
    misses = np.einsum("tun,usn->tsn", uses[::-1], means.misses)
    stay = _expected_stay(view)
    if len(uses):  # A longer stay adds hits beyond the horizon.
        worth += gains[0] * np.minimum(round(1 / view.ending) - 1 - len(uses), stay - STAY)
    for gain, no_miss in zip(gains, np.exp(-misses), strict=True):
        later = (1 - 1 / stay) * np.minimum(worth, prefetch)
        worth = gain + no_miss * later + (1 - no_miss) * np.minimum(later, entry)
    return worth * (view.installed == 0) * (view.size <= 1)


def entry_gain(view: Any, worth: Floats) -> Floats:
    """Return what each program's entry would gain."""
    return worth - _entry_cost(view, worth)


def net_worth(view: Any, prefetch: Floats, worth: Floats) -> NetWorth:
    """Subtract the cost of entering, and keep the servers from all changing at once.

    Only the server that gains most from adding or dropping a program uses its true worth. The
    others multiply that by `LATER_IN` if they lack it, and by `LATER_OUT` if they hold it.
    """
    lacks, gains = view.cached == 0, entry_gain(view, worth)
    servers = np.arange(len(worth))[:, None]
    first_in = servers == np.where(lacks, gains, -np.inf).argmax(axis=0)
    first_out = servers == np.where(lacks, np.inf, gains).argmin(axis=0)
    factor = np.where(lacks, np.where(first_in, 1, LATER_IN), np.where(first_out, 1, LATER_OUT))
    worth = worth * factor
    return NetWorth(worth - lacks * view.switching_tec, worth - np.where(lacks, prefetch, 0))


def _entry_cost(view: Any, worth: Floats) -> Floats:
    """Return the switching cost, plus the worth of the room if another program must leave."""
    density = np.where(view.cached > 0, worth / np.maximum(view.size, 1e-9), 1e200)
    return view.switching_tec + density.min(axis=1, keepdims=True) * view.size * ~_has_room(view)


def _expected_stay(view: Any) -> Floats:
    """If room is still free after `FILLING` rounds, each further round adds `LONGER` to the stay.

    Without this, a high switching cost would keep a cache empty forever.
    """
    waited = max(view.progress / view.ending - FILLING, 0)
    return STAY + LONGER * waited * (_has_room(view) & (view.cached == 0))


def _has_room(view: Any) -> Bools:
    return view.size <= view.free_space[:, None] + 1e-6
