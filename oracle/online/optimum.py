"""The best policy that does not see the future."""

import math
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from mec_gym import InputError, Instance, ObservationLayout, Plan, Scenario
from mec_gym.base.arrays import Bools, Floats, Ints, Singles
from mec_gym.base.compiling import compiled
from mec_gym.envs.observation import (
    AT_EDGE,
    CACHED,
    ENDING,
    IS_CURRENT,
    NUM_TASK_FIELDS,
    PROGRESS,
    reference_costs,
)
from mec_gym.model.costs import DOWNLOAD, EDGE, LOCAL, MISS, UPLOAD
from mec_gym.model.evaluation import check_feasible
from mec_gym.scenarios.lookup import ScenarioLike, get_scenario
from mec_gym.scenarios.workloads import markov_chain
from oracle.caches import CacheTable
from oracle.online.choices import MAX_CACHES, Choices, best_target, cache_choices
from oracle.online.demand import demand_of, popularity_by_rank
from oracle.online.induction import expected_costs
from oracle.online.pools import largest_pool
from oracle.online.regret import FullTable, Regret, ValueTable, regret_of
from oracle.online.repeats import solve_repeats
from oracle.online.sampling import (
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

    def __init__(self, scenario: ScenarioLike | None = None, **parameters: Any) -> None:
        self.scenario = scenario = get_scenario(scenario, **parameters)
        count = scenario.num_programs
        if scenario.lookahead:
            raise _refusal("agents with lookahead know more than it does")
        if callable(scenario.channel):
            raise _refusal("the channel's distribution is not known")
        if scenario.fading_correlation:
            raise _refusal("fading is correlated over time")
        if count > MAX_PROGRAMS:
            raise _refusal(f"too many states, with over {MAX_PROGRAMS} programs")
        if markov_chain(scenario) is None:
            raise _refusal("the workload is not a known Markov chain")
        sizes, most = program_sizes(scenario), _most_caches(scenario)
        choices = full_choices(scenario)
        if choices is None and scenario.workload != "pipeline":
            most = max(most, min(MAX_CACHES, MAX_COMPACT_STATES // scenario.num_tasks))
            choices, self._is_compact = cache_choices(sizes, scenario.cache_limit, most), True
        if choices is None:
            raise _refusal(f"too many states, with over {most:,} ways to fill the cache")
        self._choices = choices
        self._layout = ObservationLayout(count)
        self._unit = reference_costs(scenario.system)[0]
        self._value: Any = None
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
        self._value = None

    def act(self, observation: Singles, action_mask: Bools) -> Any:
        """The action of least expected cost."""
        choices, value = self._choices, self._cost_to_go(observation)
        if self._is_compact:
            value = self._within_reach(observation, value)
        offload, cache, target, action = _decide(observation, value, *choices[:4])
        if self.action_mode == "discrete":
            return action
        return np.append(offload, choices.members[target if offload else cache]).astype(np.int8)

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

    def _cost_to_go(self, observation: Singles) -> Any:
        """The episode's table, from its first task on; if full, an array in observed cost units."""
        if len(observation) != self._layout.size:
            raise InputError(f"this online optimum is for {self.scenario.num_programs} programs")
        if self._value is None or not observation.item(PROGRESS):
            view = self._layout.read(observation)
            if view.tasks_left > self.scenario.num_tasks:
                raise InputError(f"this online optimum is for {self.scenario.num_tasks} tasks")
            self._value = _solve(self.scenario, observed_upload_bits(self.scenario, view))
            if not self._is_compact:
                self._value = self._value.value
                self._value /= self._unit
        return self._value

    def _within_reach(self, observation: Singles, table: ValueTable) -> Floats:
        """As much of a full table as this decision reads."""
        view, choices = self._layout.read(observation), self._choices
        cache = choices.number[view.cached.tobytes()]
        caches = np.append(cache, choices.after_edge(view.program, cache))
        value = np.empty((len(choices.members), 2))
        value[caches] = table.after(choices, view.tasks_left - 1, view.program, caches) / self._unit
        return np.broadcast_to(value, (1, len(view.cached), *value.shape))


def value_table(scenario: Scenario, upload_bits: Floats) -> ValueTable:
    """That of an episode with these programs. The last one is kept, for its regrets and bound."""
    return _last_table(scenario, upload_bits.tobytes())


@compiled
def _decide(
    observation: Singles,
    value: Floats,
    members: Bools,
    first: Ints,
    targets: Ints,
    grown: CacheTable,
) -> tuple[bool, int, int, int]:
    """Whether to offload, the cache now and after that, and the discrete action for it."""
    count, program, cache = len(grown), 0, 0
    for j in range(count):
        if observation[NUM_TASK_FIELDS + IS_CURRENT * count + j]:
            program = j
        if observation[NUM_TASK_FIELDS + CACHED * count + j]:
            cache = max(grown[j, cache], 0)
    later = min(round(1 / max(observation[ENDING], 1e-9)), len(value)) - 1
    after = value[later, program]
    target = best_target(first, targets, program * len(after) + cache, after)
    extra = math.expm1(observation[EDGE]) - math.expm1(observation[LOCAL])
    extra += (
        -math.expm1(observation[DOWNLOAD])
        if observation[AT_EDGE]
        else math.expm1(observation[UPLOAD])
    )
    extra += 0.0 if members[cache, program] else math.expm1(observation[MISS])
    offload = extra < after[cache, 0] - after[target, 1]
    action = int(offload)
    for j in range(count):
        if offload and members[cache, j] and not members[target, j]:
            action = 2 + j
    return offload, cache, target, action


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
    samples = with_programs(scenario, even_costs(scenario), upload_bits)
    chain, choices = markov_chain(scenario), full_choices(scenario)
    if chain and choices:
        return FullTable(*expected_costs(samples, *chain, choices, scenario.num_tasks))
    pool = largest_pool(program_sizes(scenario), scenario.cache_limit, MAX_CACHES)
    assert pool is not None
    demand = demand_of(scenario, popularity_by_rank(scenario))
    return solve_repeats(samples, demand, pool, keep=True)


@lru_cache(maxsize=1)
def _last_table(scenario: Scenario, upload_bits: bytes) -> ValueTable:
    return _solve(scenario, np.frombuffer(upload_bits))
