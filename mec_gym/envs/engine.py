"""The arrays behind one or many environments, and how instances are loaded into them."""

from typing import Any

import numpy as np
from gymnasium import spaces

from mec_gym.core.arrays import Bools, Floats, Ints, Seeds, Singles
from mec_gym.core.errors import InputError
from mec_gym.core.problem import Problem
from mec_gym.envs import dynamics
from mec_gym.envs.actions import Choice, Placement, outside, within
from mec_gym.envs.modes import LAYOUTS, Modes
from mec_gym.envs.observation import (
    MAX_SIZE_FEATURE,
    ObservationLayout,
    cost_feature,
    reference_costs,
)
from mec_gym.envs.physical import physical_values
from mec_gym.model import physics
from mec_gym.model.costs import Batch, usage, weigh
from mec_gym.model.instance import Instance
from mec_gym.model.system import System
from mec_gym.scenarios.generation import draw_batch, first_instance

MAX_CELLS = 50_000_000  # tasks or observation entries over all environments; about 4 GB
CELLS_PER_DRAW = 32_768  # small enough for the temporary arrays to stay in the CPU's cache


class Engine:
    """E environments over S slots, in the layout that `dynamics` describes.

    A scenario has one slot per environment, drawn anew at each reset. Given instances have
    one slot each, loaded once.
    """

    modes, physical = Modes(), np.zeros((0, 0))  # for pickles that lack them

    def __init__(self, problem: Problem, modes: Modes, num_envs: int) -> None:
        self.problem, self.modes = problem, modes
        self.placement = modes.action_mode == "placement"
        count, is_physical = problem.num_programs, modes.observation_mode == "physical"
        systems = {each.system for each in problem.instances or [problem.scenario]}  # type: ignore[union-attr]
        unit = reference_costs(*systems)[0] if len(systems) == 1 else None
        self.layout = LAYOUTS[modes.observation_mode](count, problem.lookahead, unit)
        if problem.scenario is not None:
            slots, rows = num_envs, problem.scenario.num_tasks + 1
        else:
            slots = len(problem.instances)
            rows = max(instance.num_tasks for instance in problem.instances) + 1
        check_cells(max(slots, num_envs), rows, max(slots * rows, num_envs * self.layout.size))
        slots += 8 * (slots % 128 == 0)  # or a task's rows would share a set of the CPU's cache
        self.tasks = np.zeros((dynamics.NUM_TASK_ROWS + 4 * is_physical, rows, slots))
        self.features = np.zeros((5, rows, slots), np.float32)
        self.constants = np.zeros((slots, dynamics.SIZES + 4 * count))
        self.physical = np.zeros((slots, 2 + 3 * count if is_physical else 0))
        self.cursor = np.zeros((num_envs, 4), np.int64)
        self.memory = np.zeros((num_envs, 3, count))
        self.outcome = np.zeros((10, num_envs))
        self.actions = np.zeros((num_envs, 1 + count if self.placement else 1), np.int64)
        self._observation_shape = (num_envs, ObservationLayout(count, problem.lookahead).size)
        self._mask_shape = (num_envs, 2 + (2 * count if self.placement else count))
        self.last_batch: Batch | None = None
        for slot, instance in enumerate(problem.instances):
            self._load(slice(slot, slot + 1), instance.system, instance._batch())

    def action_space(self) -> spaces.Space[Any]:
        """One environment's action space."""
        count = self.layout.num_programs
        return Placement(1 + count) if self.placement else Choice(2 + count)

    def observation_space(self) -> spaces.Space[Any]:
        """One environment's observation space."""
        return self.modes.space(self.layout, self._mask_shape[1])

    def set_actions(self, actions: Any, batch_shape: tuple[int, ...]) -> None:
        """Check the actions against the space and keep them for `step`."""
        count = self.layout.num_programs
        shape, most = ((*batch_shape, 1 + count), 1) if self.placement else (batch_shape, count + 1)
        kinds = "biuf" if self.placement else "biu"  # Stable-Baselines3 samples bits as floats
        given = within(actions, shape, most, kinds)
        if given is None:
            raise outside(actions, self.action_space(), batch_shape)
        self.actions[:] = given.reshape(self.actions.shape)

    def start(self, envs: Ints, seeds: Seeds) -> None:
        """Begin the episodes that the seeds name in these environments (sorted indexes)."""
        self.cursor[envs] = 0
        self.memory[envs] = 0
        scenario = self.problem.scenario
        if scenario is None:
            self.cursor[envs, dynamics.SLOT] = seeds % np.uint64(len(self.problem.instances))
            return
        self.cursor[envs, dynamics.SLOT] = envs
        width = max(1, CELLS_PER_DRAW // scenario.num_tasks)
        if len(envs) > width:
            _keep_freed_memory()
        for first in range(0, len(envs), width):
            part = envs[first : first + width]
            unbroken = part[-1] - part[0] == len(part) - 1
            self.last_batch = draw_batch(scenario, seeds[first : first + width])
            slots = slice(part[0], part[-1] + 1) if unbroken else part
            self._load(slots, scenario.system, self.last_batch)

    def play(self, env: int, instance: Instance) -> None:
        """Begin an episode of an instance that is not the problem's, in a slot of its own."""
        slot, rows = len(self.problem.instances) + env, instance.num_tasks + 1
        self._grow(rows, len(self.problem.instances) + len(self.cursor))
        self._load(slice(slot, slot + 1), instance.system, instance._batch())
        self.cursor[env], self.memory[env] = 0, 0
        self.cursor[env, dynamics.SLOT] = slot

    def step(self) -> tuple[Singles, Bools]:
        """Apply `actions`, fill `outcome`, and return new observations and masks."""
        observations = np.empty(self._observation_shape, np.float32)
        masks = np.empty(self._mask_shape, np.bool_)
        dynamics.step(
            self.actions,
            self.tasks,
            self.features,
            self.constants,
            self.cursor,
            self.memory,
            self.outcome,
            observations,
            masks,
        )
        return self._with_physical(observations) if self.physical.size else observations, masks

    def observe(self) -> tuple[Singles, Bools]:
        """Observations and masks, without moving any environment. This clears `outcome`."""
        self.cursor[:, dynamics.PAUSED] = 1
        seen = self.step()
        self.cursor[:, dynamics.PAUSED] = 0
        return seen

    def pause(self, paused: Bools) -> None:
        """Choose the environments that sit out the next step."""
        self.cursor[:, dynamics.PAUSED] = paused

    def results(self) -> tuple[Floats, Bools, dict[str, Any]]:
        """Copies of the last step's rewards, of which episodes ended, and of `info`'s entries."""
        outcome = self.outcome
        values = outcome[: dynamics.OFFLOADED].copy()
        offloaded, hit, invalid, done = outcome[dynamics.OFFLOADED : dynamics.CHANGED] > 0
        info = {
            "delay_s": values[dynamics.DELAY],
            "energy_j": values[dynamics.ENERGY],
            "offloaded": offloaded,
            "hit": hit,
            "miss": offloaded & ~hit,
            "cpu_hz": values[dynamics.USED_HZ],
            "transmit_power_w": values[dynamics.USED_W],
            "invalid_action": invalid,
            "repaired": outcome[dynamics.INVALID] == dynamics.REPAIRED,
        }
        return values[dynamics.REWARD], done, info

    def drawn(self, seed: int) -> Instance:
        """The first instance of the latest draw, which a user's generator may not repeat."""
        assert self.problem.scenario is not None
        assert self.last_batch is not None
        return first_instance(self.problem.scenario, seed, self.last_batch)

    def cost_units(self) -> Floats:
        """(E,) the unit of each environment's observed costs."""
        return self.constants[self.cursor[:, dynamics.SLOT], dynamics.UNIT]

    def reference_misses(self) -> Floats:
        """(2, E, N) each program's miss over the reference channel, and its build time's part."""
        count = self.layout.num_programs
        features = self.constants[self.cursor[:, dynamics.SLOT], -2 * count :]
        return np.expm1(features).reshape(-1, 2, count).swapaxes(0, 1) * self.cost_units()[:, None]

    def _with_physical(self, observations: Singles) -> Any:
        """Tasks past the last are zeros."""
        slot = self.cursor[:, [dynamics.SLOT]]
        task = self.cursor[:, [dynamics.TASK]] + np.arange(1 + self.layout.lookahead)
        exists = task < self.constants[slot, dynamics.LENGTH]
        tasks = self.tasks[dynamics.NUM_TASK_ROWS :, task * exists, slot] * exists
        in_order = tasks.transpose(1, 2, 0).reshape(len(slot), -1)
        return np.hstack([observations, self.physical[slot[:, 0]], in_order])

    def _grow(self, rows: int, slots: int) -> None:
        _, old_rows, old_slots = self.tasks.shape
        if rows > old_rows or slots > old_slots:
            rows, slots = max(rows, old_rows), max(slots, old_slots)
            check_cells(slots, rows, slots * rows)
            more = ((0, 0), (0, rows - old_rows), (0, slots - old_slots))
            self.tasks, self.features = np.pad(self.tasks, more), np.pad(self.features, more)
            self.constants, self.physical = (
                np.pad(each, (more[2], (0, 0))) for each in (self.constants, self.physical)
            )

    def _load(self, slots: slice | Ints, system: System, batch: Batch) -> None:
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

        if self.physical.size:
            tasks, self.physical[slots] = physical_values(system, batch)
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


def _keep_freed_memory() -> None:
    """Stop glibc from handing a draw's arrays back to the system, only to map them for the next.

    That takes a third of a wide reset. It keeps twice the largest block that it has seen freed.
    """
    np.empty(64 * CELLS_PER_DRAW)


def check_cells(episodes: int, rows: int, cells: int) -> None:
    """Refuse to hold more than `MAX_CELLS`."""
    if cells > MAX_CELLS:
        raise InputError(
            f"{episodes:,} episodes of {rows - 1:,} tasks pass the limit of {MAX_CELLS:,} tasks "
            "or observation entries held at once"
        )
