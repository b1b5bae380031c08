"""A lower bound on every policy that does not see the future."""

import contextlib
from typing import Any

import numpy as np

from mec_gym import InputError, Instance
from mec_gym.base.arrays import Floats
from mec_gym.base.streams import check_seed
from mec_gym.scenarios.lookup import ScenarioLike, get_scenario
from oracle import dp
from oracle.bounded import prices
from oracle.clock import Deadline
from oracle.offloading import simple_bound
from oracle.online.demand import told_demand
from oracle.online.ignorance import bound_with_ignorance
from oracle.online.optimum import OnlineOptimum
from oracle.online.penalty import Penalty, affordable_effort, cheapest_with
from oracle.online.pools import largest_pool
from oracle.online.repeats import solve_repeats
from oracle.online.sampling import even_costs, program_sizes, upload_bits_of, with_programs

MAX_PROGRAMS = 2_000  # for induction
STATES_PER_TASK = 125_000  # programs x caches
MAX_WORK = 300_000_000  # of induction and of the offline search, in states x tasks
PRICE_STEPS, MAX_PRICED = 1_000, 500_000  # the second is tasks x programs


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
        self._optimum = None
        with contextlib.suppress(InputError):
            self._optimum = OnlineOptimum(self.scenario)
        self.exact = self._optimum is not None

    def episode(self, instance: Instance) -> float:
        """This episode's term of the mean.

        Raises:
            InputError: If the instance is not one that the scenario drew.
        """
        scenario, upload_bits = self.scenario, upload_bits_of(self.scenario, instance)
        if self._optimum is not None:
            return self._optimum._table(upload_bits).expected
        if "seed" not in instance.source:
            raise InputError("the online bound needs an instance that was generated from a seed")
        seed = check_seed(instance.source["seed"])
        if (expected := self._by_induction(instance, seed, upload_bits)) is not None:
            return expected
        if (effort := affordable_effort(scenario)) is not None:
            charges = Penalty(scenario, instance, seed, effort).charges()
            return cheapest_with(charges, instance, effort.choices)
        return _offline_bound(instance)

    def _by_induction(self, instance: Instance, seed: int, upload_bits: Floats) -> float | None:
        """The optimum of a policy that is told the demand; None where that is out of reach."""
        scenario, count = self.scenario, self.scenario.num_programs
        foresees = scenario.lookahead or scenario.fading_correlation or callable(scenario.channel)
        if foresees or scenario.workload == "pipeline" or count > MAX_PROGRAMS:
            return None
        demand = told_demand(scenario, instance, seed)
        order = np.argsort(-np.bincount(demand.phase, None, len(demand.fresh)) @ demand.fresh)
        sizes = tuple(np.take(program_sizes(scenario), order).tolist())
        most = min(STATES_PER_TASK, MAX_WORK // scenario.num_tasks) // count
        pool = largest_pool(sizes, scenario.cache_limit, most)
        if pool is None or (pool.others.any() and callable(scenario.workload)):
            return None
        is_alike = np.ptp(sizes) == np.ptp(scenario.generation_s) == 0
        if scenario.workload == "shuffled" and is_alike and pool.grown.shape[1] > count:
            return bound_with_ignorance(scenario, instance, seed, most)
        samples = with_programs(scenario, even_costs(scenario), upload_bits)
        samples = samples._replace(miss=samples.miss[order])
        demand = demand._replace(fresh=np.ascontiguousarray(demand.fresh[:, order]))
        return solve_repeats(samples, demand, pool, keep=False).expected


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
