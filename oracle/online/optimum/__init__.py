"""The best policy that does not see the future.

Backward induction gives the value function of an episode, and the agent takes the action with the
least cost plus value. `induction.py` stores every state, and `compact.py` serves larger problems.
"""

from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from mec_gym import InputError, Instance, ObservationLayout, Plan, Scenario
from mec_gym.core.arrays import Bools, Floats, Singles
from mec_gym.core.blocks import cost_feature
from mec_gym.core.lookup import ScenarioLike
from mec_gym.envs.observation import PROGRESS, reference_costs
from mec_gym.model.evaluation import check_feasible
from mec_gym.scenarios.channels import gain_distribution
from mec_gym.scenarios.scenario import get_scenario
from mec_gym.scenarios.workloads import markov_chain, program_distribution
from oracle.online.distributions import tasks
from oracle.online.distributions.programs import program_chain
from oracle.online.optimum import cache_space as spaces
from oracle.online.optimum.cache_space import MAX_CACHES, CacheSpace, finest_states, successor_span
from oracle.online.optimum.compact import CompactTable, solve_compact
from oracle.online.optimum.decisions import Regret, ValueTable, decide, decide_all, regret_of
from oracle.online.optimum.induction import solve_full

MAX_PROGRAMS = 64
MAX_STATES = 25_000_000  # It limits tasks * programs * caches * 2, at 8 bytes each.
MAX_COMPACT_STATES = 5_000_000  # It limits tasks * caches, at 32 bytes each.
_PROGRAM_DRAWS, _COMPACT_DRAWS = 32, 8  # `expected_tec` averages this many sets of upload bits.
_OBSERVED_ERROR = 1e-5  # Single precision may change a program's bits by this share.


class OnlineOptimum:
    """The online optimum of a scenario: an agent, and its expected cost.

    It knows the scenario's distributions, and learns the episode's programs from the first
    observation. Expectations are over a fixed, evenly spread set of tasks.

    Attributes:
        action_mode: The environment it needs: `placement` if sizes differ, else `discrete`.

    Raises:
        InputError: With the reason, if it would not be optimal for this scenario.

    >>> round(OnlineOptimum("paper").expected_tec)
    34
    """

    def __init__(self, scenario: ScenarioLike | None = None, **parameters: Any) -> None:
        self.scenario = scenario = get_scenario(scenario, **parameters)
        count = scenario.num_programs
        if scenario.lookahead:
            raise _refusal("agents with lookahead know more than it does")
        if (channel := gain_distribution(scenario)) is None:
            raise _refusal("the channel's distribution is not known")
        if channel.fading_correlation:
            raise _refusal("fading is correlated over time")
        if count > MAX_PROGRAMS:
            raise _refusal(f"too many states, with over {MAX_PROGRAMS} programs")
        if (workload := program_distribution(scenario)) is None or markov_chain(scenario) is None:
            raise _refusal("the workload is not a known Markov chain")
        sizes, most = tasks.program_sizes(scenario), _most_caches(scenario)
        space = full_table_space(scenario)
        self._is_compact = space is None  # There are too many states for a full table.
        if space is None and not workload.shift:
            most = max(most, min(MAX_CACHES, MAX_COMPACT_STATES // scenario.num_tasks))
            space = spaces.cache_space(sizes, scenario.cache_limit, most)
        if space is None:
            raise _refusal(f"too many states, with over {most:,} ways to fill the cache")
        self._space = space
        self._table: Any = None  # the value table of the current episode
        self._layout = ObservationLayout(count)
        self._unit = reference_costs(scenario.system)[0]
        self.action_mode = "discrete" if len(set(sizes)) == 1 else "placement"

    @cached_property
    def expected_tec(self) -> float:
        """The least mean TEC that any online policy can reach in this scenario."""
        scenario, count = self.scenario, _COMPACT_DRAWS if self._is_compact else _PROGRAM_DRAWS
        low, high = scenario.min_upload_bits, scenario.max_upload_bits
        draws = tasks.even_points(count // 2, scenario.num_programs)
        draws = low + (high - low) * np.vstack([draws, 1 - draws])
        return float(np.mean([_solve(scenario, upload_bits).expected for upload_bits in draws]))

    def reset(self, layout: ObservationLayout, rng: np.random.Generator) -> None:
        """Begin an episode."""
        self._layout = ObservationLayout(self.scenario.num_programs, layout.lookahead)
        self._table = None

    def act(self, observation: Singles, action_mask: Bools) -> Any:
        """Return the action of least expected cost."""
        space, table = self._space, self._episode_table(observation)
        value = self._needed_values(observation, table) if self._is_compact else table.value
        successors = space.successors
        offload, cache, action = decide(observation, value, self._unit, successors, space.grown)
        if self.action_mode == "discrete":
            return action
        return np.append(offload, space.members[cache]).astype(np.int8)

    def regret(self, instance: Instance, plan: Plan) -> Regret:
        """Return how much TEC each decision of an online policy lost.

        The plan must hold all that the cache held, as that of `baselines.play` does.

        Raises:
            InputError: If the instance is not this scenario's, or the plan is infeasible.

        >>> import mec_gym
        >>> regret = OnlineOptimum().regret(mec_gym.generate(), mec_gym.Plan([0] * 400))
        >>> bool(regret.offloading.sum() > 0), bool(regret.caching.any())
        (True, False)
        """
        upload_bits = tasks.upload_bits_of(self.scenario, instance)
        if not isinstance(plan, Plan):
            raise InputError(f"regret needs a Plan, not {type(plan).__name__}")
        check_feasible(instance, plan)
        return regret_of(instance, plan, self._space, value_table(self.scenario, upload_bits))

    def _play(self, instance: Instance) -> Plan | None:
        """Return the plan of `baselines.play` without an environment, if the table is full."""
        if self._is_compact:
            return None
        space, bits = self._space, tasks.upload_bits_of(self.scenario, instance)
        value = _new_table(self.scenario, _bits_as_observed(self.scenario, bits)).value
        costs = cost_feature(instance.costs.table, self._unit)
        plan = np.empty((2, instance.num_tasks), np.int64)
        decide_all(costs, instance.program, value, self._unit, space.successors, plan)
        return Plan(plan[0] > 0, space.members[plan[1]])

    def _value_after(self, observation: Singles, later: int, program: int) -> Floats:
        """Return a full table's [cache, side] after a task of this program, in observed units."""
        return self._episode_table(observation).value[later, program] / self._unit

    def _episode_table(self, observation: Singles) -> Any:
        """Return the value table, which is computed at an episode's first task."""
        if len(observation) != self._layout.size:
            raise InputError(f"this online optimum is for {self.scenario.num_programs} programs")
        if self._table is None or not observation.item(PROGRESS):
            view = self._layout.read(observation)
            if view.tasks_left > self.scenario.num_tasks:
                raise InputError(f"this online optimum is for {self.scenario.num_tasks} tasks")
            bits = _observed_bits(self.scenario, view.miss, view.generation)
            self._table = _new_table(self.scenario, bits)
        return self._table

    def _needed_values(self, observation: Singles, table: CompactTable) -> Floats:
        """Return an array like a full table, with only the values that this decision reads."""
        view, space = self._layout.read(observation), self._space
        cache = space.number[view.cached.tobytes()]
        start, stop = successor_span(space.successors, view.program, cache)
        caches = np.append(cache, space.targets[start:stop])
        later = np.full_like(caches, view.tasks_left - 1)
        value = np.empty((len(space.members), 2))
        value[caches] = table.look_up(space, later, np.full_like(caches, view.program), caches)
        return np.broadcast_to(value, (1, len(view.cached), *value.shape))


def value_table(scenario: Scenario, upload_bits: Floats) -> ValueTable:
    """Return the value table of an episode whose programs have these bits.

    It is the agent's own table, unless the observations lost more than the last digits of the bits.
    """
    return _last_table(scenario, _bits_to_solve_for(scenario, upload_bits.tobytes()))


@lru_cache(maxsize=1)
def _bits_to_solve_for(scenario: Scenario, upload_bits: bytes) -> bytes:
    exact = np.frombuffer(upload_bits)
    observed = _bits_as_observed(scenario, exact)
    is_close = (np.abs(observed - exact) <= _OBSERVED_ERROR * exact).all()
    return observed.tobytes() if is_close else upload_bits


def _observed_bits(scenario: Scenario, miss: Floats, generation: Floats) -> Floats:
    """Recover each program's bits from the costs that an observation shows."""
    unit, reference_per_bit = reference_costs(scenario.system)
    return (miss - generation) * unit / reference_per_bit


def _bits_as_observed(scenario: Scenario, upload_bits: Floats) -> Floats:
    """Return these bits as an agent recovers them, with the rounding of an observation."""
    unit, reference_per_bit = reference_costs(scenario.system)
    generation = scenario.beta * np.broadcast_to(scenario.generation_s, len(upload_bits))
    costs = np.array([generation + reference_per_bit * upload_bits, generation])
    return _observed_bits(scenario, *np.expm1(cost_feature(costs, unit), dtype=np.float64))


def _refusal(reason: str) -> InputError:
    return InputError(f"no online optimum here: {reason}")


def full_table_space(scenario: Scenario) -> CacheSpace | None:
    """Return the caches, if there are few enough for a full table."""
    if scenario.num_programs > MAX_PROGRAMS:
        return None
    sizes = tasks.program_sizes(scenario)
    return spaces.cache_space(sizes, scenario.cache_limit, _most_caches(scenario))


def _most_caches(scenario: Scenario) -> int:
    return min(MAX_CACHES, MAX_STATES // (2 * scenario.num_programs * scenario.num_tasks))


def _solve(scenario: Scenario, upload_bits: Floats) -> Any:
    """Compute the value table of an episode whose programs have these bits."""
    workload, channel = tasks.declared_distributions(scenario)
    costs = tasks.quadrature_costs(scenario, channel)
    samples = tasks.episode_samples(scenario, costs, upload_bits)
    markov, space = markov_chain(scenario), full_table_space(scenario)
    if markov and space:
        return solve_full(samples, *markov, space, scenario.num_tasks)
    states = finest_states(tasks.program_sizes(scenario), scenario.cache_limit, MAX_CACHES)
    assert states is not None
    chain = program_chain(workload, scenario.num_tasks, workload.popularity)
    return solve_compact(samples, chain, states, keep=True)


def _new_table(scenario: Scenario, upload_bits: Floats) -> Any:
    """Solve again even if the table is stored, so that the agent's measured time includes it."""
    _last_table.cache_clear()
    return _last_table(scenario, upload_bits.tobytes())


@lru_cache(maxsize=1)
def _last_table(scenario: Scenario, upload_bits: bytes) -> Any:
    """Keep the latest table for the episode's regrets and bound."""
    return _solve(scenario, np.frombuffer(upload_bits))
