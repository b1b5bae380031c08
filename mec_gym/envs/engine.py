"""The engine of the paper's model, in which one phone runs a chain of tasks."""

from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mec_gym.core.arrays import Bools, Floats, Ints, Seeds, Singles
from mec_gym.core.blocks import MAX_PHYSICAL, MAX_SIZE_FEATURE, cost_feature
from mec_gym.core.checks import one_of
from mec_gym.core.engine import STEP, Engine, Info, Outcome, lengthened
from mec_gym.core.problem import Problem
from mec_gym.envs import dynamics
from mec_gym.envs.actions import Choice, Placement
from mec_gym.envs.dynamics import CHANGED, HELD, HIT, OFFLOADED, SLOT, USED_HZ, USED_W
from mec_gym.envs.observation import LAYOUTS, ObservationLayout, reference_costs, shared_unit
from mec_gym.envs.shaping import Typical, typical_costs
from mec_gym.model import physics
from mec_gym.model.costs import EDGE, LOCAL, MISS, UPLOAD, Batch, usage, weigh
from mec_gym.model.instance import Instance
from mec_gym.model.plan import Plan
from mec_gym.model.system import System
from mec_gym.scenarios.generation import draw_batch, first_instance

ACTION_MODES = ("discrete", "placement")


class ChainState(NamedTuple):
    """`dynamics` describes these arrays."""

    cursor: Ints
    memory: Floats


class ChainEngine(Engine):
    """E environments over S slots, each of which holds one instance, as `dynamics` describes.

    A scenario has one slot per environment, drawn anew at each reset. Given instances have one slot
    each, loaded once. So the slots' arrays take the place of `tables`.
    """

    model_name, num_outcomes = "single", dynamics.NUM_OUTCOMES
    options: ClassVar[tuple[str, ...]] = ("action_mode", "observation_mode")
    state: ChainState

    def __init__(
        self,
        problem: Problem,
        num_envs: int,
        action_mode: str = "discrete",
        observation_mode: str = "costs",
    ) -> None:
        is_placement = one_of("action_mode", action_mode, ACTION_MODES) == "placement"
        is_physical = one_of("observation_mode", observation_mode, LAYOUTS) == "physical"
        count, given = problem.num_programs, problem.instances
        unit = shared_unit(each.system for each in given or [problem.scenario])
        super().__init__(
            problem,
            num_envs,
            LAYOUTS[observation_mode](count, problem.lookahead, unit),
            Placement(1 + count) if is_placement else Choice(2 + count),
            choices=np.full(1 + count, 2) if is_placement else np.array([2 + count]),
            mask_size=2 + (2 * count if is_placement else count),
            episodes_held=len(given),
        )
        slots, rows = len(given) or num_envs, self.longest + 1
        slots += 8 * (slots % 128 == 0)  # or a task's rows would share a set of the CPU's cache
        self.tasks = np.zeros((dynamics.NUM_TASK_ROWS + 4 * is_physical, rows, slots))
        self.features = np.zeros((5, rows, slots), np.float32)
        self.constants = np.zeros((slots, dynamics.SIZES + 4 * count))
        self.physical = np.zeros((slots, 2 + 3 * count if is_physical else 0))
        self.state = ChainState(cursor=self.zeros(4, dtype=np.int64), memory=self.zeros(3, count))
        self._observation_shape = (num_envs, ObservationLayout(count, problem.lookahead).size)
        self._mask_shape, self._is_physical = (num_envs, self.mask_size), is_physical
        for slot, each in enumerate(given):
            self._fill(slice(slot, slot + 1), each.system, each._batch())

    def step(self) -> tuple[Singles, Bools]:
        observations = np.empty(self._observation_shape, np.float32)
        masks = np.empty(self._mask_shape, np.bool_)
        cursor, memory = self.state
        dynamics.step(
            self.actions,
            self.tasks,
            self.features,
            self.constants,
            cursor,
            memory,
            self.outcome,
            observations,
            masks,
        )
        return self._with_physical(observations) if self._is_physical else observations, masks

    def _own_info(self, outcome: Outcome, envs: int | slice) -> Info:
        offloaded, hit = outcome[OFFLOADED] > 0, outcome[HIT] > 0
        return {
            "offloaded": offloaded,
            "hit": hit,
            "miss": offloaded > hit,
            "cpu_hz": outcome[USED_HZ],
            "transmit_power_w": outcome[USED_W],
        }

    def decision(self, outcome: Outcome) -> tuple[bool, Ints | None]:
        """Whether the task was offloaded, and the programs held after it if they changed."""
        if outcome[CHANGED]:
            return outcome[OFFLOADED] > 0, self.state.memory[0, HELD].nonzero()[0]
        return (True, None) if outcome[OFFLOADED] else (False, None)  # Constants take no memory.

    def plan(self, decisions: list[tuple[bool, Ints | None]]) -> Plan:
        since: dict[int, int] = {}
        stays = []
        for task, (_, programs) in enumerate(decisions[:-1], start=1):
            if programs is not None:
                held = set(programs.tolist())
                stays += [(j, since.pop(j), task) for j in list(since) if j not in held]
                since |= {j: task for j in held if j not in since}
        stays += [(j, start, len(decisions)) for j, start in since.items()]
        return Plan.from_stays(np.array([offload for offload, _ in decisions], np.bool_), stays)

    def drawn(self, seed: int) -> Instance:
        return first_instance(self.problem.scenario, seed, self._last_batch)

    def cost_units(self) -> Floats:
        return self.constants[self.state.cursor[:, SLOT], dynamics.UNIT]

    def baseline(self) -> Floats:
        costs = self._present_costs()
        return np.minimum(costs[LOCAL], costs[EDGE] + costs[UPLOAD] + costs[MISS])

    def potential(self) -> Floats:
        return self._cache_worths() + self.state.cursor[:, dynamics.ON_SERVER] * self.typical.upload

    def typical_cost(self) -> float:
        return self.typical.upload + self.typical.miss

    @cached_property
    def typical(self) -> Typical:
        """The costs that shaping assumes."""
        return typical_costs(self.problem)

    def _present_costs(self) -> Floats:
        """(5, E) the costs of each environment's present task."""
        cursor = self.state.cursor
        return np.expm1(self.features[:, cursor[:, STEP], cursor[:, SLOT]]) * self.cost_units()

    def _cache_worths(self) -> Floats:
        """(E,) the typical cost of missing every program that is held."""
        held = self.state.memory[:, HELD]
        features = self.constants[self.state.cursor[:, SLOT], -2 * held.shape[1] :]
        miss_and_generation = features.reshape(len(held), 2, -1).swapaxes(0, 1)
        return (held * self.typical.misses(miss_and_generation, self.cost_units())).sum(axis=1)

    def _with_physical(self, observations: Singles) -> Any:
        """Tasks past the last are zeros."""
        slot = self.state.cursor[:, [SLOT]]
        task = self.state.cursor[:, [STEP]] + np.arange(1 + self.problem.lookahead)
        exists = task < self.constants[slot, dynamics.LENGTH]
        tasks = self.tasks[dynamics.NUM_TASK_ROWS :, task * exists, slot] * exists
        in_order = tasks.transpose(1, 2, 0).reshape(len(slot), -1)
        return np.hstack([observations, self.physical[slot[:, 0]], in_order])

    def _draw(self, envs: Ints, seeds: Seeds) -> None:
        self.state.cursor[envs, SLOT] = envs
        self._last_batch = draw_batch(self.problem.scenario, seeds)
        is_unbroken = envs[-1] - envs[0] == len(envs) - 1
        slots = slice(envs[0], envs[-1] + 1) if is_unbroken else envs
        self._fill(slots, self.problem.scenario.system, self._last_batch)

    def _load_each(self, envs: Ints, seeds: Seeds) -> None:
        self.state.cursor[envs, SLOT] = seeds % np.uint64(len(self.problem.instances))

    def _load(self, env: int, instance: Any) -> None:
        """Each environment has a slot of its own for this, after those of the given instances."""
        first, rows = len(self.problem.instances), instance.num_tasks + 1
        slots = first + self.num_envs
        self._check_size(slots, max(rows, self.tasks.shape[1]) - 1)
        self.tasks, self.features = (
            lengthened(lengthened(each, rows, axis=1), slots, axis=2)
            for each in (self.tasks, self.features)
        )
        self.constants = lengthened(self.constants, slots, axis=0)
        self.physical = lengthened(self.physical, slots, axis=0)
        self._fill(slice(first + env, first + env + 1), instance.system, instance._batch())
        self.state.cursor[env, SLOT] = first + env

    def _fill(self, slots: slice | Ints, system: System, batch: Batch) -> None:
        used, rows = usage(system, batch), len(batch.program)
        unit, per_bit = reference_costs(system)
        for index, values in enumerate(
            (
                batch.program,
                used.local_s,
                used.edge_s,
                used.upload_s,
                used.program_s + used.generation_s,
                used.download_s,
                used.program_j,
                used.power_w,
            )
        ):
            self.tasks[index][:rows, slots] = values
        for index, cost in enumerate(weigh(system.beta, used)):
            self.features[index][:rows, slots] = cost_feature(cost, unit)

        if self._is_physical:
            tasks, self.physical[slots] = _physical_values(system, batch)
            self.tasks[dynamics.NUM_TASK_ROWS :, :rows, slots] = tasks

        generation = system.beta * batch.generation_s
        with np.errstate(over="ignore"):
            share = batch.size / max(system.cache_capacity, 1e-300)
        self.constants[slots, : dynamics.SIZES] = (
            rows - 1,
            system.beta,
            system.cache_limit,
            physics.cpu_frequency_hz(system),
            physics.cpu_power_w(system),
            unit,
        )
        self.constants[slots, dynamics.SIZES :] = np.concatenate(
            [
                batch.size,
                np.minimum(share, MAX_SIZE_FEATURE),
                cost_feature(generation + per_bit * batch.upload_bits, unit),
                cost_feature(generation, unit),
            ]
        ).T


def _physical_values(system: System, batch: Batch) -> tuple[Floats, Floats]:
    """The physical blocks: (4, M + 1, B) of the tasks, and (B, 2 + 3 N) that an episode keeps."""
    with np.errstate(over="ignore"):
        snr = batch.channel_gain * (system.max_transmit_power_w / system.uplink_noise_w)
    tasks = np.stack([batch.channel_gain, snr, batch.input_bits, batch.cycles])
    fixed = np.tile([[reference_costs(system)[0]], [system.cache_capacity]], snr.shape[1])
    kept = np.concatenate([fixed, batch.upload_bits, batch.size, batch.generation_s]).T
    return np.minimum(tasks, MAX_PHYSICAL), np.minimum(kept, MAX_PHYSICAL)
