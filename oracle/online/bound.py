"""A lower bound on every policy that does not see the future.

A policy that is told more can only do better. So each method tells it what the scenario hides,
and the first that is within reach serves: induction, then a search that pays for its foresight,
then one that does not.
"""

import contextlib
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from mec_gym import InputError, Instance, Scenario, generate
from mec_gym.base.streams import check_seed
from mec_gym.scenarios.channels import gain_distribution
from mec_gym.scenarios.lookup import ScenarioLike, get_scenario
from mec_gym.scenarios.workloads import program_distribution
from oracle import dp
from oracle.bounded import prices
from oracle.clock import Deadline
from oracle.offloading import simple_bound
from oracle.online.demand import Demand, told_demand
from oracle.online.ignorance import bound_with_ignorance, has_like_programs
from oracle.online.induction import Samples
from oracle.online.optimum import OnlineOptimum, value_table
from oracle.online.penalty import Penalty, affordable_effort, cheapest_with
from oracle.online.pools import Pool, largest_pool
from oracle.online.repeats import solve_repeats
from oracle.online.sampling import even_costs, program_sizes, upload_bits_of, with_programs

MAX_PROGRAMS = 1_000  # for induction
STATES_PER_TASK = 125_000  # programs x caches
MAX_WORK = 300_000_000  # of induction and of the offline search, in states x tasks
PRICE_STEPS, MAX_PRICED = 1_000, 500_000  # the second is tasks x programs
_PILOT_SEEDS = range(2**64 - 3, 2**64)


class OnlineBound:
    """A lower bound on the mean TEC of every online policy, with the scenario's lookahead.

    The bound is the mean of `episode` over the scenario's episodes. One episode's value bounds
    nothing: a policy can be lucky.

    Attributes:
        exact: Whether the online optimum exists, so that the bound is its expected cost.

    >>> import mec_gym
    >>> bound = OnlineBound("paper")
    >>> bound.exact, round(bound.episode(mec_gym.generate("paper")))
    (True, 34)
    """

    def __init__(self, scenario: ScenarioLike | None = None, **parameters: Any) -> None:
        self.scenario = get_scenario(scenario, **parameters)
        self.exact = False
        with contextlib.suppress(InputError):
            self.exact = bool(OnlineOptimum(self.scenario))

    def episode(self, instance: Instance) -> float:
        """This episode's term of the mean.

        Raises:
            InputError: If the instance is not one that the scenario drew.
        """
        scenario, upload_bits = self.scenario, upload_bits_of(self.scenario, instance)
        if self.exact:
            return value_table(scenario, upload_bits).expected
        seed = _seed_of(scenario, instance)
        if (told := _told_problem(scenario, instance, seed)) is not None:
            if told.pool.num_named == scenario.num_programs:
                workload = program_distribution(scenario)
                is_shuffled = workload and workload.shuffled and not workload.drift_tasks
                if is_shuffled and has_like_programs(scenario):
                    return bound_with_ignorance(scenario, instance, seed, told.pool)
                return told.expected_cost()
            if _pooling_is_tighter(scenario):
                return told.expected_cost()
        elif (effort := affordable_effort(scenario)) is not None:
            charges = Penalty(scenario, instance, seed, effort).charges()
            return cheapest_with(charges, instance, effort.choices)
        return _offline_bound(instance)


class _Told(NamedTuple):
    """The problem of a policy that is told the demand, with the likeliest programs first."""

    samples: Samples
    demand: Demand
    pool: Pool

    def expected_cost(self) -> float:
        return solve_repeats(*self, keep=False).expected


def _told_problem(scenario: Scenario, instance: Instance, seed: int) -> _Told | None:
    """None where induction is out of reach."""
    count = scenario.num_programs
    workload, channel = program_distribution(scenario), gain_distribution(scenario)
    if scenario.lookahead or channel is None or channel.fading_correlation:
        return None
    if (workload and workload.shift) or count > MAX_PROGRAMS:
        return None
    demand = told_demand(scenario, instance, seed)
    order = np.argsort(-np.bincount(demand.phase, None, len(demand.fresh)) @ demand.fresh)
    sizes = tuple(np.take(program_sizes(scenario), order).tolist())
    most = min(STATES_PER_TASK, MAX_WORK // scenario.num_tasks) // count
    if (pool := largest_pool(sizes, scenario.cache_limit, most)) is None:
        return None
    if pool.num_named < count and (workload is None or demand.follow < 0):
        return None  # free exchanges would make every task a hit, or would prove nothing
    costs = even_costs(scenario, channel)
    samples = with_programs(scenario, costs, upload_bits_of(scenario, instance))
    demand = demand._replace(fresh=np.ascontiguousarray(demand.fresh[:, order]))
    return _Told(samples._replace(miss=samples.miss[order]), demand, pool)


@lru_cache(maxsize=16)
def _pooling_is_tighter(scenario: Scenario) -> bool:
    """Than the offline bound. The larger of the two in each episode would bound nothing."""
    pilots = [generate(scenario, seed) for seed in _PILOT_SEEDS]
    told = _told_problem(scenario, pilots[0], _PILOT_SEEDS[0])
    offline = np.mean([_offline_bound(pilot) for pilot in pilots])
    return told is not None and bool(told.expected_cost() > offline)


def _seed_of(scenario: Scenario, instance: Instance) -> int:
    """The seed, which also gives what the instance hides: its ranking and its fading's phase."""
    if "seed" in instance.source:
        seed = check_seed(instance.source["seed"])
        is_own = callable(scenario.workload) or callable(scenario.channel)
        if is_own or generate(scenario, seed).fingerprint() == instance.fingerprint():
            return seed
    raise InputError("the online bound needs an instance as the scenario generated it")


def _offline_bound(instance: Instance) -> float:
    """The offline optimum, or a proven bound on it where that search is too long."""
    limit, never = instance.system.cache_limit, Deadline.of(None)
    space = dp.state_space(instance.program, instance.sizes, limit, MAX_WORK)
    if space and (path := dp.shortest_path(instance.costs.table, space, never)):
        return path[0]
    used, program = np.unique(instance.program, return_inverse=True)
    if instance.num_tasks * len(used) > MAX_PRICED:
        return simple_bound(instance)
    priced = prices.Prices(instance.costs.table, program, instance.sizes[used], limit)
    priced.improve(PRICE_STEPS, never)
    return max(priced.certify()[0], simple_bound(instance))
