"""The best policy that does not see the future."""

import math
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from mec_gym import InputError, ObservationLayout, Scenario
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
from mec_gym.model.costs import DOWNLOAD, EDGE, LOCAL, MISS, UPLOAD, Batch, usage, weigh
from mec_gym.scenarios.channels import rician_gains
from mec_gym.scenarios.lookup import ScenarioLike, get_scenario
from mec_gym.scenarios.workloads import markov_chain
from oracle.caches import CacheTable
from oracle.online.choices import MAX_CACHES, best_target, cache_choices
from oracle.online.induction import Samples, expected_costs

NUM_SAMPLES = 2048
MAX_PROGRAMS = 64
MAX_STATES = 25_000_000  # tasks x programs x caches x 2, at 8 bytes each
_PROGRAM_DRAWS = 32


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
        if callable(scenario.channel):
            raise _refusal("the channel's distribution is not known")
        if scenario.fading_correlation:
            raise _refusal("fading is correlated over time")
        if count > MAX_PROGRAMS:
            raise _refusal(f"too many states, with over {MAX_PROGRAMS} programs")
        if (chain := markov_chain(scenario)) is None:
            raise _refusal("the workload is not a known Markov chain")
        sizes = tuple(np.broadcast_to(scenario.program_size, count).tolist())
        most = min(MAX_CACHES, MAX_STATES // (2 * count * scenario.num_tasks))
        if (choices := cache_choices(sizes, scenario.cache_limit, most)) is None:
            raise _refusal(f"too many states, with over {most:,} ways to fill the cache")
        self._chain, self._choices = chain, choices
        self._layout = ObservationLayout(count)
        self._unit, self._reference_per_bit = reference_costs(scenario.system)
        self._value: Floats | None = None
        self.action_mode = "discrete" if len(set(sizes)) == 1 else "placement"

    @cached_property
    def expected_tec(self) -> float:
        """The least mean TEC that any online policy can reach in this scenario."""
        low, high = self.scenario.min_upload_bits, self.scenario.max_upload_bits
        draws = _even_points(_PROGRAM_DRAWS // 2, self.scenario.num_programs)
        draws = low + (high - low) * np.vstack([draws, 1 - draws])
        return float(np.mean([self._solve(upload_bits)[0] for upload_bits in draws]))

    def reset(self, layout: ObservationLayout, rng: np.random.Generator) -> None:
        """Begin an episode."""
        self._layout = ObservationLayout(self.scenario.num_programs, layout.lookahead)
        self._value = None

    def act(self, observation: Singles, action_mask: Bools) -> Any:
        """The action of least expected cost."""
        choices = self._choices
        offload, cache, target, action = _decide(
            observation, self._cost_to_go(observation), *choices[:4]
        )
        if self.action_mode == "discrete":
            return action
        return np.append(offload, choices.members[target if offload else cache]).astype(np.int8)

    def _cost_to_go(self, observation: Singles) -> Floats:
        """The episode's value table in observed cost units, computed at its first task."""
        if len(observation) != self._layout.size:
            raise InputError(f"this online optimum is for {self.scenario.num_programs} programs")
        if self._value is None or not observation.item(PROGRESS):
            view = self._layout.read(observation)
            if view.tasks_left > self.scenario.num_tasks:
                raise InputError(f"this online optimum is for {self.scenario.num_tasks} tasks")
            upload_bits = (view.miss - view.generation) * self._unit / self._reference_per_bit
            self._value = self._solve(upload_bits)[1]
            self._value /= self._unit
        return self._value

    def _solve(self, upload_bits: Floats) -> tuple[float, Floats]:
        scenario = self.scenario
        local, edge, upload, per_bit, download = _task_samples(scenario)
        generation = scenario.beta * np.reshape(scenario.generation_s, (-1, 1))
        miss = generation + upload_bits[:, None] * per_bit
        samples = Samples(local, edge, upload, miss, download)
        return expected_costs(samples, *self._chain, self._choices, scenario.num_tasks)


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


@lru_cache(maxsize=16)
def _task_samples(scenario: Scenario) -> list[Floats]:
    """The five costs of evenly spread tasks whose program is one bit and takes no time."""
    bits, cycles, radius, angle = _even_points(NUM_SAMPLES, 4).T[:, :, None]
    batch = Batch(
        program=np.zeros((NUM_SAMPLES, 1), np.int64),
        input_bits=scenario.min_input_bits
        + bits * (scenario.max_input_bits - scenario.min_input_bits),
        cycles=scenario.min_cycles + cycles * (scenario.max_cycles - scenario.min_cycles),
        channel_gain=rician_gains(scenario, radius, angle),
        upload_bits=np.ones((1, 1)),
        size=np.ones((1, 1)),
        generation_s=np.zeros((1, 1)),
    )
    return [cost[:, 0] for cost in weigh(scenario.beta, usage(scenario.system, batch))]


def _even_points(count: int, dimensions: int) -> Floats:
    """A Kronecker sequence, with each coordinate moved to the midpoints of `count` equal cells."""
    root = 2.0
    for _ in range(60):
        root = (1 + root) ** (1 / (dimensions + 1))
    points = np.outer(np.arange(1, count + 1), root ** -np.arange(1.0, dimensions + 1)) % 1
    return (points.argsort(axis=0).argsort(axis=0) + 0.5) / count
