"""The best policy that does not see the future."""

from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from mec_gym import InputError, Instance, ObservationLayout, Plan, Scenario
from mec_gym.base.arrays import Bools, Floats, Singles
from mec_gym.envs.observation import PROGRESS, cost_feature, reference_costs
from mec_gym.model.evaluation import check_feasible
from mec_gym.scenarios.channels import gain_distribution
from mec_gym.scenarios.lookup import ScenarioLike, get_scenario
from mec_gym.scenarios.workloads import markov_chain, program_distribution
from oracle.online.choices import MAX_CACHES, Choices, cache_choices
from oracle.online.decisions import decide, decide_all
from oracle.online.demand import demand_of
from oracle.online.induction import expected_costs
from oracle.online.pools import largest_pool
from oracle.online.regret import FullTable, Regret, ValueTable, regret_of
from oracle.online.repeats import RepeatTable, solve_repeats
from oracle.online.sampling import (
    bits_as_observed,
    declared_distributions,
    even_costs,
    even_points,
    observed_upload_bits,
    program_sizes,
    upload_bits_of,
    with_programs,
)

MAX_PROGRAMS = 64
MAX_STATES = 25_000_000  # tasks x programs x caches x 2, at 8 bytes each
MAX_COMPACT_STATES = 5_000_000  # tasks x caches, at 32 bytes each
_PROGRAM_DRAWS, _COMPACT_DRAWS = 32, 8
_OBSERVED_ERROR = 1e-5  # relative, of bits that have passed through single precision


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

    _is_compact = False  # whether there are too many states to keep the value of each
    _table: Any = None  # the episode's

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
        sizes, most = program_sizes(scenario), _most_caches(scenario)
        choices = full_choices(scenario)
        if choices is None and not workload.shift:
            most = max(most, min(MAX_CACHES, MAX_COMPACT_STATES // scenario.num_tasks))
            choices, self._is_compact = cache_choices(sizes, scenario.cache_limit, most), True
        if choices is None:
            raise _refusal(f"too many states, with over {most:,} ways to fill the cache")
        self._choices = choices
        self._layout = ObservationLayout(count)
        self._unit = reference_costs(scenario.system)[0]
        self.action_mode = "discrete" if len(set(sizes)) == 1 else "placement"

    @cached_property
    def expected_tec(self) -> float:
        """The least mean TEC that any online policy can reach in this scenario."""
        scenario, count = self.scenario, _COMPACT_DRAWS if self._is_compact else _PROGRAM_DRAWS
        low, high = scenario.min_upload_bits, scenario.max_upload_bits
        draws = even_points(count // 2, scenario.num_programs)
        draws = low + (high - low) * np.vstack([draws, 1 - draws])
        return float(np.mean([_solve(scenario, upload_bits).expected for upload_bits in draws]))

    def reset(self, layout: ObservationLayout, rng: np.random.Generator) -> None:
        """Begin an episode."""
        self._layout = ObservationLayout(self.scenario.num_programs, layout.lookahead)
        self._table = None

    def act(self, observation: Singles, action_mask: Bools) -> Any:
        """The action of least expected cost."""
        choices, table = self._choices, self._episode_table(observation)
        value = self._within_reach(observation, table) if self._is_compact else table.value
        offload, cache, action = decide(observation, value, self._unit, *choices[:4])
        if self.action_mode == "discrete":
            return action
        return np.append(offload, choices.members[cache]).astype(np.int8)

    def regret(self, instance: Instance, plan: Plan) -> Regret:
        """What each decision of an online policy gave away, in TEC.

        The plan must hold all that the cache held, as that of `baselines.play` does.

        Raises:
            InputError: If the instance is not this scenario's, or the plan is infeasible.

        >>> import mec_gym
        >>> regret = OnlineOptimum().regret(mec_gym.generate(), mec_gym.Plan([0] * 400))
        >>> bool(regret.offloading.sum() > 0), bool(regret.caching.any())
        (True, False)
        """
        upload_bits = upload_bits_of(self.scenario, instance)
        if not isinstance(plan, Plan):
            raise InputError(f"regret needs a Plan, not {type(plan).__name__}")
        check_feasible(instance, plan)
        return regret_of(instance, plan, self._choices, value_table(self.scenario, upload_bits))

    def _play(self, instance: Instance) -> Plan | None:
        """What `baselines.play` gives, without an environment; None if the table is compact."""
        if self._is_compact:
            return None
        choices, bits = self._choices, upload_bits_of(self.scenario, instance)
        value = _new_table(self.scenario, bits_as_observed(self.scenario, bits)).value
        features, moves = cost_feature(instance.costs.table, self._unit), choices[:3]
        offload, caches = np.empty(len(value), np.bool_), np.empty(len(value), np.int64)
        decide_all(features, instance.program, value, self._unit, *moves, offload, caches)
        return Plan(offload, choices.members[caches])

    def _cost_to_go(self, observation: Singles, later: int, program: int) -> Floats:
        """(C, 2) from a full table, in observed cost units, after a task of this program."""
        return self._episode_table(observation).value[later, program] / self._unit

    def _episode_table(self, observation: Singles) -> Any:
        """The value table, which is found at an episode's first task."""
        if len(observation) != self._layout.size:
            raise InputError(f"this online optimum is for {self.scenario.num_programs} programs")
        if self._table is None or not observation.item(PROGRESS):
            view = self._layout.read(observation)
            if view.tasks_left > self.scenario.num_tasks:
                raise InputError(f"this online optimum is for {self.scenario.num_tasks} tasks")
            self._table = _new_table(self.scenario, observed_upload_bits(self.scenario, view))
        return self._table

    def _within_reach(self, observation: Singles, table: RepeatTable) -> Floats:
        """As much of a full table as this decision reads."""
        view, choices = self._layout.read(observation), self._choices
        cache = choices.number[view.cached.tobytes()]
        caches = np.append(cache, choices.after_edge(view.program, cache))
        value = np.empty((len(choices.members), 2))
        value[caches] = table.after(choices, view.tasks_left - 1, view.program, caches)
        return np.broadcast_to(value, (1, len(view.cached), *value.shape))


def value_table(scenario: Scenario, upload_bits: Floats) -> ValueTable:
    """That of an episode with these programs.

    It is the one that the agent used, unless observations lost more than their last digits.
    """
    return _last_table(scenario, _bits_to_solve_for(scenario, upload_bits.tobytes()))


@lru_cache(maxsize=1)
def _bits_to_solve_for(scenario: Scenario, upload_bits: bytes) -> bytes:
    exact = np.frombuffer(upload_bits)
    observed = bits_as_observed(scenario, exact)
    is_close = (np.abs(observed - exact) <= _OBSERVED_ERROR * exact).all()
    return observed.tobytes() if is_close else upload_bits


def _refusal(reason: str) -> InputError:
    return InputError(f"no online optimum here: {reason}")


def full_choices(scenario: Scenario) -> Choices | None:
    """The caches, if there are few enough to keep the value of every state."""
    if scenario.num_programs > MAX_PROGRAMS:
        return None
    return cache_choices(program_sizes(scenario), scenario.cache_limit, _most_caches(scenario))


def _most_caches(scenario: Scenario) -> int:
    return min(MAX_CACHES, MAX_STATES // (2 * scenario.num_programs * scenario.num_tasks))


def _solve(scenario: Scenario, upload_bits: Floats) -> Any:
    """The value table of an episode whose programs have these bits."""
    workload, channel = declared_distributions(scenario)
    samples = with_programs(scenario, even_costs(scenario, channel), upload_bits)
    chain, choices = markov_chain(scenario), full_choices(scenario)
    if chain and choices:
        return FullTable(*expected_costs(samples, *chain, choices, scenario.num_tasks))
    pool = largest_pool(program_sizes(scenario), scenario.cache_limit, MAX_CACHES)
    assert pool is not None
    demand = demand_of(workload, scenario.num_tasks, workload.popularity)
    return solve_repeats(samples, demand, pool, keep=True)


def _new_table(scenario: Scenario, upload_bits: Floats) -> Any:
    """The agent always solves for itself, so that its running time is its own."""
    _last_table.cache_clear()
    return _last_table(scenario, upload_bits.tobytes())


@lru_cache(maxsize=1)
def _last_table(scenario: Scenario, upload_bits: bytes) -> Any:
    """It is kept for the episode's regrets and bound."""
    return _solve(scenario, np.frombuffer(upload_bits))
