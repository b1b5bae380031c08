"""A lower bound on every policy that does not see the future.

A policy that knows more can only do better, so each method *reveals* something that the scenario
hides. The first that applies is used: the online optimum, backward induction with the ranking
revealed (with ignorance or pooling), the information relaxation, and the offline optimum.
A network has an information relaxation of its own.
"""

import contextlib
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from mec_gym import InputError, Instance, NetworkScenario, Scenario, generate
from mec_gym.core.lookup import ScenarioLike
from mec_gym.core.problem import any_problem
from mec_gym.core.streams import check_seed
from mec_gym.scenarios.channels import gain_distribution
from mec_gym.scenarios.scenario import get_scenario
from mec_gym.scenarios.workloads import program_distribution
from oracle.core.clock import Deadline
from oracle.online.bounds import networks
from oracle.online.bounds.ignorance import ignorance_bound, programs_are_alike
from oracle.online.bounds.information_relaxation import Penalty, least_penalized_cost, penalty_size
from oracle.online.distributions import tasks
from oracle.online.distributions.programs import ProgramChain, revealed_chain
from oracle.online.optimum import OnlineOptimum, value_table
from oracle.online.optimum.cache_space import PooledStates, finest_states
from oracle.online.optimum.compact import solve_compact
from oracle.single import dp
from oracle.single.bounded.dual import LagrangianDual
from oracle.single.offloading import simple_bound

MAX_PROGRAMS = 1_000
STATES_PER_TASK = 125_000  # It limits programs * caches in backward induction.
MAX_WORK = 300_000_000  # It limits states * tasks, in induction and in the offline search.
DUAL_STEPS, MAX_MULTIPLIERS = 1_000, 500_000  # The dual has tasks * programs multipliers.
_PILOT_SEEDS = range(2**64 - 3, 2**64)  # These episodes compare pooling with the offline bound.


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
        found: Any = any_problem(scenario, **parameters).scenario
        self.scenario = found if isinstance(found, NetworkScenario) else get_scenario(found)
        self.exact = False
        with contextlib.suppress(InputError):
            self.exact = bool(OnlineOptimum(self.scenario))

    def episode(self, instance: Any, offline_bound: float | None = None) -> float:
        """Return this episode's term of the mean.

        Args:
            offline_bound: The `lower_bound` of `solve`, if it is at hand. A large network has no
                better bound, and is then not solved again.

        Raises:
            InputError: If the instance is not one that the scenario drew.
        """
        if isinstance(self.scenario, NetworkScenario):
            seed = _seed_of(self.scenario, instance)
            return networks.episode_bound(self.scenario, instance, seed, offline_bound)
        scenario, upload_bits = self.scenario, tasks.upload_bits_of(self.scenario, instance)
        if self.exact:
            return value_table(scenario, upload_bits).expected
        seed = _seed_of(scenario, instance)
        if (problem := _revealed_problem(scenario, instance, seed)) is not None:
            tracks_all = problem.states.num_tracked == scenario.num_programs
            workload = program_distribution(scenario)
            is_shuffled = workload and workload.shuffled and not workload.drift_tasks
            if tracks_all and is_shuffled and programs_are_alike(scenario):
                return ignorance_bound(scenario, instance, seed, problem.states)
            if tracks_all or _pooling_is_tighter(scenario):
                return solve_compact(*problem, keep=False).expected
        elif (size := penalty_size(scenario)) is not None:
            penalties = Penalty(scenario, instance, seed, size).table()
            return least_penalized_cost(penalties, instance, size.space)
        return _offline_bound(instance)


class _RevealedProblem(NamedTuple):
    """The problem once the ranking is revealed, with the most popular programs numbered first."""

    samples: tasks.TaskSamples
    chain: ProgramChain
    states: PooledStates


def _revealed_problem(scenario: Scenario, instance: Instance, seed: int) -> _RevealedProblem | None:
    """Return None if backward induction does not apply, or would be too large."""
    count = scenario.num_programs
    workload, channel = program_distribution(scenario), gain_distribution(scenario)
    if scenario.lookahead or channel is None or channel.fading_correlation:
        return None
    if (workload and workload.shift) or count > MAX_PROGRAMS:
        return None
    chain = revealed_chain(scenario, instance, seed)
    order = np.argsort(-np.bincount(chain.phase, None, len(chain.popularity)) @ chain.popularity)
    sizes = tuple(np.take(tasks.program_sizes(scenario), order).tolist())
    most = min(STATES_PER_TASK, MAX_WORK // scenario.num_tasks) // count
    if (states := finest_states(sizes, scenario.cache_limit, most)) is None:
        return None
    if states.num_tracked < count and (workload is None or chain.follow < 0):
        return None  # Pooling is useless if all programs are revealed, and needs follow >= 0.
    costs = tasks.quadrature_costs(scenario, channel)
    samples = tasks.episode_samples(scenario, costs, tasks.upload_bits_of(scenario, instance))
    chain = chain._replace(popularity=np.ascontiguousarray(chain.popularity[:, order]))
    return _RevealedProblem(samples._replace(miss=samples.miss[order]), chain, states)


@lru_cache(maxsize=16)
def _pooling_is_tighter(scenario: Scenario) -> bool:
    """Choose once for all episodes. Taking the larger term in each would not give a bound."""
    pilots = [generate(scenario, seed) for seed in _PILOT_SEEDS]
    problem = _revealed_problem(scenario, pilots[0], _PILOT_SEEDS[0])
    offline = np.mean([_offline_bound(pilot) for pilot in pilots])
    return problem is not None and bool(solve_compact(*problem, keep=False).expected > offline)


def _seed_of(scenario: Scenario, instance: Instance) -> int:
    """Return the seed, which also gives the hidden ranking and the phase of the fading."""
    if "seed" in getattr(instance, "source", ()):
        seed = check_seed(instance.source["seed"])
        is_own = callable(scenario.workload) or callable(scenario.channel)
        if is_own or generate(scenario, seed).fingerprint() == instance.fingerprint():
            return seed
    raise InputError("the online bound needs an instance as the scenario generated it")


def _offline_bound(instance: Instance) -> float:
    """Return the offline optimum, or a proven bound on it where that search is too long."""
    limit, never = instance.system.cache_limit, Deadline.of(None)
    space = dp.state_space(instance.program, instance.sizes, limit, MAX_WORK)
    if space and (path := dp.shortest_path(instance.costs.table, space, never)):
        return path[0]
    used, program = np.unique(instance.program, return_inverse=True)
    if instance.num_tasks * len(used) > MAX_MULTIPLIERS:
        return simple_bound(instance)
    dual = LagrangianDual(instance.costs.table, program, instance.sizes[used], limit)
    dual.improve(DUAL_STEPS, never)
    return max(dual.certify()[0], simple_bound(instance))
