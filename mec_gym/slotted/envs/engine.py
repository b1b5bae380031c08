"""The arrays behind one or many slotted environments, and how instances are loaded into them."""

from dataclasses import replace
from typing import Any

import numpy as np

from mec_gym.core.arrays import Bools, Floats, Ints, Seeds, Singles
from mec_gym.core.errors import InputError
from mec_gym.envs.dynamics import REPAIRED
from mec_gym.envs.engine import CELLS_PER_DRAW, check_cells
from mec_gym.envs.modes import Modes
from mec_gym.multiuser.controller import ControllerEngine
from mec_gym.slotted.envs import dynamics, state
from mec_gym.slotted.envs.observation import SlottedLayout
from mec_gym.slotted.envs.shaping import SlottedShaper
from mec_gym.slotted.envs.state import SlottedState
from mec_gym.slotted.model.costs import NUM_SPENT
from mec_gym.slotted.model.instance import SlottedInstance, cut
from mec_gym.slotted.model.tables import Tables
from mec_gym.slotted.scenarios.generation import draw_instances
from mec_gym.slotted.scenarios.problem import SlottedProblem


def layout_of(problem: SlottedProblem) -> SlottedLayout:
    """That of the controller's observation."""
    sample, names = problem.sample, problem.sample.names
    sharing = tuple("equal" if each else "optimal" for each in sample.costs.is_equal)
    parts: Any = *problem.counts[:3], names.options, names.resources, sharing, names.features
    return SlottedLayout(*parts, problem.lookahead)  # type: ignore[call-arg]


class SlottedEngine(ControllerEngine):
    """E environments. `tables` and `states` are one's arrays, with a first axis E.

    Attributes:
        instances: The one that each environment plays.
    """

    shaper = SlottedShaper

    def __init__(self, problem: SlottedProblem, modes: Modes, caching: str, num_envs: int) -> None:
        users, servers, programs, options, _, resources, _ = problem.counts
        self.layout, sample = layout_of(problem), problem.sample.costs
        slots = max(each.num_slots for each in problem.instances or [problem.sample])
        self.problem = problem
        self._check_cells(num_envs, slots)
        super().__init__(problem, modes, caching, num_envs, options)
        self.instances = [problem.sample] * num_envs

        def zeros(*shape: int, kind: Any = np.float64) -> Any:
            return np.zeros((num_envs, *shape), kind)

        self.tables = Tables(
            *(zeros(slots, *part.shape[1:]) for part in sample[:3]),
            *(zeros(*part.shape, kind=part.dtype) for part in sample[3:]),
        )
        self.states = SlottedState(
            zeros(3, kind=np.int64),
            zeros(3, servers, programs, kind=np.bool_),
            zeros(3, servers, programs),
            zeros(2, servers, programs),
            zeros(2),
            zeros(3, resources),
            zeros(state.NUM_OUTCOMES),
            zeros(3, users),
            zeros(3, users, kind=np.bool_),
            zeros(servers),
        )
        # Every program is public, and none is installed.
        self._shared: Any = (np.ones(programs), np.zeros((servers, programs), np.bool_))
        self._shared += (np.array([*self.layout.offsets.values()]), np.zeros((users, NUM_SPENT)))
        self._has_extra = False

    def start(self, envs: Ints, seeds: Seeds) -> None:
        """Begin the episodes that the seeds name in these environments."""
        scenario: Any = self.problem.scenario
        width = max(1, CELLS_PER_DRAW // scenario.num_tasks) if scenario else len(envs)
        for first in range(0, len(envs), width):
            some = seeds[first : first + width]
            made = (
                draw_instances(scenario, some)
                if scenario
                else map(self.problem.instance, some.tolist())
            )
            for env, instance in zip(envs[first:].tolist(), made, strict=False):
                self.play(env, instance)

    def play(self, env: int, instance: SlottedInstance) -> None:
        """Begin an episode of this instance."""
        counts = zip(
            self.problem.PARTS, self.problem.counts, self.problem.counts_of(instance), strict=True
        )
        for part, ours, its in counts:
            if its != ours:
                raise InputError(
                    f"the cost function gave {its} {part} in this episode and {ours} in another, "
                    "but an environment needs the same number in all"
                )
        if (more := instance.num_slots - self.tables.tasks.shape[1]) > 0:
            self._check_cells(len(self.instances), instance.num_slots)
            padding = [(0, 0), (0, more), (0, 0), (0, 0), (0, 0)]
            longer = (np.pad(part, padding[: part.ndim]) for part in self.tables[:3])
            self.tables = Tables._make([*longer, *self.tables[3:]])
        for own, values in zip(self.tables, instance.costs, strict=True):
            own[env, : len(values)] = values
        for own in self.states:
            own[env] = 0
        self.instances[env] = instance
        self._has_extra |= instance.extra is not None

    def set_actions(self, actions: Any, batch_shape: tuple[int, ...]) -> None:
        """Compiled code checks an array of integers, since NumPy takes as long as a small step."""
        if (
            type(actions) is np.ndarray
            and actions.dtype == np.int64
            and actions.shape == (*batch_shape, len(self._most))
        ):
            self.actions[:] = actions
            if dynamics.are_within(self.actions, self._most):
                return
        super().set_actions(actions, batch_shape)

    def step(self) -> tuple[Singles, Bools]:
        """Apply `actions`, record what they came to, and return new observations and masks."""
        observations = np.zeros((len(self.actions), self.layout.size), np.float32)
        masks, arrays = (
            np.empty(self._masks.shape, np.bool_),
            self.tables + self.states + self._shared,
        )
        dynamics.step(self.actions, self.rule, arrays, self._masks, observations, masks)
        for env, instance in enumerate(self.instances if self._has_extra else ()):
            slot, is_paused, _ = self.cursor[env]
            if instance.extra and not is_paused:
                (added,) = instance.extra.by_user(
                    slot - 1, self.actions[[env], : instance.num_users]
                )
                self.states.by_user[env, state.USER_TEC] += added
                self.states.outcome[env, state.REWARD] -= added.sum()
        return observations, masks

    def results(self) -> tuple[Floats, Bools, dict[str, Any]]:
        """Copies of the last step's rewards, of which episodes ended, and of `info`'s entries."""
        last, outcome = self.states, self.states.outcome.T.copy()
        by_user, marks = (part.swapaxes(0, 1).copy() for part in (last.by_user, last.marks))
        option = self.actions[:, : by_user.shape[-1]].copy()
        info = info_of(outcome, by_user, marks, option, last.by_server.copy())
        return outcome[state.REWARD], outcome[state.DONE] > 0, info

    def drawn(self, seed: int) -> SlottedInstance:
        """The instance of the first environment."""
        return self.instances[0]

    def present(self) -> SlottedInstance:
        """The present slot of the first environment, as an instance of its own."""
        slot, instance = self.cursor[0, state.SLOT], self.instances[0]
        if not slot < self.cursor[0, state.ARRIVED] <= instance.num_slots:
            raise InputError("no episode is running, so there is no present slot")
        return replace(cut(instance, slot, slot + 1), source={})

    def cost_units(self) -> Floats:
        """(E,) the unit of each environment's observed costs."""
        scale, tasks = self.states.sums.T
        return np.where(scale > 0, scale / np.maximum(tasks, 1), 1.0)

    def _check_cells(self, num_envs: int, slots: int) -> None:
        users, _, _, options, loads, *_ = self.problem.counts
        cells = max(slots * users * (options + loads), self.layout.size)
        check_cells(num_envs, 1 + slots * users, num_envs * cells)


def info_of(
    outcome: Any, by_user: Floats, marks: Bools, option: Ints, by_server: Floats
) -> dict[str, Any]:
    """The entries of `info`, from results whose first axis is their kind."""
    return {
        "delay_s": outcome[state.DELAY],
        "energy_j": outcome[state.ENERGY],
        "entry_tec": outcome[state.ENTRY_TEC],
        "holding_tec": outcome[state.HOLDING_TEC],
        "cache_changes": outcome[state.CHANGES],
        "fallbacks": outcome[state.FALLBACKS],
        "user_tec": by_user[state.USER_TEC],
        "user_delay_s": by_user[state.USER_DELAY],
        "user_energy_j": by_user[state.USER_ENERGY],
        "server_tec": by_server,
        "option": option,
        "offloaded": marks[state.OFFLOADED],
        "hit": marks[state.HIT],
        "late": marks[state.LATE],
        "invalid_action": outcome[state.INVALID] > 0,
        "repaired": outcome[state.INVALID] == REPAIRED,
    }
