"""One window of a long trace: a plan from an empty cache, and a bound at its tolls."""

from typing import NamedTuple

import numpy as np

from mec_gym import Instance, evaluate
from mec_gym.base.arrays import Bools, Floats, Ints
from oracle.bounded import beam
from oracle.bounded.prices import Prices, Ranking, Tolls
from oracle.bounded.prices.bundles import BundledPrices, choose_members
from oracle.bounded.seams import Stretch
from oracle.clock import Deadline
from oracle.offloading import two_state_path
from oracle.solution import capped

STEPS, WIDTH = 300, 200  # without a time limit
MOST_STEPS, MOST_WIDTH = 3_000, 3_000
RANKING_STEPS = 100  # where a bundle will give the bound
HASTY_WIDTH = 4
WORTH_A_BUNDLE = 0.01  # a smaller gap is left as it is


class Window(NamedTuple):
    """Some tasks as an instance of their own. Data enters and leaves it for free."""

    instance: Instance
    tolls: Tolls


class Piece(NamedTuple):
    """What a window adds to the solution."""

    bound: float
    offload: Bools
    hit: Bools


class _Priced(NamedTuple):
    """The arguments of `Prices`, with one program standing for all that can never hit."""

    costs: Floats
    program: Ints
    sizes: Floats
    limit: float


def cut_window(trace: Instance, stretch: Stretch, previous: Ints) -> Window:
    """The window of these tasks, with only the programs that they use or that have a toll."""
    tasks, before, after = stretch
    used = np.unique(np.concatenate([trace.program[tasks], before.programs, after.programs]))
    unseen = np.isin(used, trace.program[tasks][previous[tasks] < 0])
    input_bits = trace.input_bits[tasks].copy()
    input_bits[0] *= tasks.start == 0
    instance = trace.replace(
        programs=[trace.programs[j] for j in used],
        program=np.searchsorted(used, trace.program[tasks]),
        input_bits=input_bits,
        cycles=trace.cycles[tasks],
        channel_gain=trace.channel_gain[tasks],
        result_bits=trace.result_bits * (tasks.stop == trace.num_tasks),
        source={},
    )
    starting = np.where(unseen, np.inf, before.toll_of(used))
    return Window(instance, Tolls(starting, after.toll_of(used)))


def solve_window(window: Window, turn: Deadline, deadline: Deadline) -> Piece | None:
    """Prices, a beam, and a bundle if the gap calls for one; None if the deadline comes first.

    The work is paced to end with the `turn`. The least that is of any use may go past that.
    """
    instance, limited = window.instance, deadline.limited
    problem, tolls, column = _without_the_hopeless(window)
    prices, may_bundle = Prices(*problem, tolls), len(choose_members(*problem[1:])) > 0
    steps = MOST_STEPS if limited else RANKING_STEPS if may_bundle else STEPS
    prices.improve(steps, deadline, turn.share(0.2 if may_bundle else 0.7))
    if deadline.passed:
        return None
    bound, (base, worth) = prices.certify()
    ranking, pace = Ranking(base, worth.take(column, axis=2)), turn.share(0.3 if may_bundle else 1)
    plan = beam.search(instance, MOST_WIDTH if limited else WIDTH, pace, ranking).plan
    plan = plan or beam.search(instance, HASTY_WIDTH, deadline, ranking).plan
    if plan is None:
        return None
    cost = evaluate(instance, plan)
    if cost.tec > (1 + WORTH_A_BUNDLE) * bound:
        bound = max(bound, bundled_bound(window, turn, deadline))
    return Piece(bound, plan.offload, cost.hit)


def bundled_bound(window: Window, turn: Deadline, deadline: Deadline) -> float:
    """The bound with the large programs in a bundle; minus infinity without them or time."""
    problem, tolls, _ = _without_the_hopeless(window)
    members = choose_members(*problem[1:])
    if len(members) == 0 or deadline.passed:
        return -np.inf
    prices = BundledPrices(*problem, tolls, members)
    prices.improve(MOST_STEPS if deadline.limited else STEPS, deadline, turn)
    return prices.bound()


def _without_the_hopeless(window: Window) -> tuple[_Priced, Tolls, Ints]:
    """The problem, its tolls, and where each of the window's programs went."""
    instance, (starting, ending) = window
    limit, table = instance.system.cache_limit, instance.costs.table
    uses = np.bincount(instance.program, minlength=instance.num_programs)
    hopeful = (uses + np.isfinite(starting) + (ending > 0) > 1) & (instance.sizes <= limit)
    column = np.where(hopeful, np.cumsum(hopeful) - 1, np.count_nonzero(hopeful))
    uncached, _ = two_state_path(table, np.zeros(instance.num_tasks, np.bool_))
    sizes = np.append(instance.sizes[hopeful], np.inf)
    problem = _Priced(capped(table, uncached), column[instance.program], sizes, limit)
    tolls = Tolls(np.append(starting[hopeful], np.inf), np.append(ending[hopeful], 0))
    return problem, tolls, column
