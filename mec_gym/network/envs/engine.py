"""The arrays behind one or many network environments, and how networks are loaded into them."""

from typing import Any

import numpy as np

from mec_gym.core.arrays import Bools, Floats, Ints, Seeds, Singles
from mec_gym.envs.dynamics import REPAIRED
from mec_gym.envs.engine import CELLS_PER_DRAW, check_cells
from mec_gym.envs.modes import Modes
from mec_gym.envs.observation import reference_costs
from mec_gym.multiuser.controller import ControllerEngine
from mec_gym.network.envs import dynamics, state
from mec_gym.network.envs.constants import constant_blocks
from mec_gym.network.envs.observation import PHYSICAL, PHYSICAL_TASK, NetworkLayout
from mec_gym.network.envs.shaping import NetworkShaper
from mec_gym.network.envs.state import Results, State
from mec_gym.network.model import tables
from mec_gym.network.model.costs import NUM_CAUSES
from mec_gym.network.model.instance import Network
from mec_gym.network.model.system import NetworkSystem
from mec_gym.network.model.tables import Tables
from mec_gym.network.scenarios import Draw, NetworkProblem, draw_networks, first_network


class NetworkEngine(ControllerEngine):
    """E environments. `tables`, `states` and `last` are one's arrays, with a first axis E."""

    shaper = NetworkShaper

    def __init__(self, problem: NetworkProblem, modes: Modes, caching: str, num_envs: int) -> None:
        users, servers, programs = problem.counts
        episodes = problem.instances or [problem.scenario]
        systems = {NetworkSystem.of(problem.scenario or each.system) for each in episodes}  # type: ignore[union-attr]
        unit = reference_costs(*systems)[0] if len(systems) == 1 else None
        is_physical = modes.observation_mode == "physical"
        self.layout = NetworkLayout(users, servers, programs, problem.lookahead, is_physical, unit)
        rows = 1 + max(each.num_rounds for each in episodes)  # type: ignore[union-attr]
        check_cells(
            num_envs, 1 + (rows - 1) * users, num_envs * max(rows * users, self.layout.size)
        )
        super().__init__(problem, modes, caching, num_envs, 1 + servers)

        def zeros(*shape: int, kind: Any = np.float64) -> Any:
            return np.zeros((num_envs, *shape), kind)

        self.tables = Tables(
            zeros(rows, users, tables.NUM_TASK_COLUMNS),
            zeros(servers, 3),
            zeros(programs, 4),
            zeros(servers, programs, kind=np.bool_),
            zeros(4),
        )
        self.states = State(
            zeros(2, kind=np.int64),
            zeros(users, kind=np.int64),
            zeros(3, servers, programs, kind=np.bool_),
            zeros(3, servers, programs),
            zeros(4, servers),
        )
        self.last = Results(
            zeros(state.NUM_OUTCOMES), zeros(state.NUM_BY_USER, users), zeros(servers)
        )
        self._constant = zeros(self.layout.size, kind=self.layout.dtype)
        self._units, self._spent = zeros(), np.zeros((users, NUM_CAUSES))
        self._offsets = np.array(list(self.layout.offsets.values()))
        self._scaled_size = self.layout.offsets.get(PHYSICAL[0].name, self.layout.size)
        self._last_draw: Draw | None = None

    def start(self, envs: Ints, seeds: Seeds) -> None:
        """Begin the episodes that the seeds name in these environments."""
        scenario = self.problem.scenario
        if scenario is None:
            for env, seed in zip(envs.tolist(), seeds.tolist(), strict=True):
                self.play(env, self.problem.instance(seed))
            return
        width = max(1, CELLS_PER_DRAW // (scenario.num_rounds * scenario.num_users))
        for first in range(0, len(envs), width):
            self._last_draw = draw_networks(scenario, seeds[first : first + width])
            self._load(envs[first : first + width], scenario.network_system, self._last_draw.tables)

    def play(self, env: int, network: Network) -> None:
        """Begin an episode of this network, which has the problem's numbers of parts."""
        count, rows, users, _ = self.tables.tasks.shape
        if (more := network.num_rounds + 1 - rows) > 0:
            check_cells(count, 1 + network.num_rounds * users, count * (rows + more) * users)
            tasks = np.pad(self.tables.tasks, ((0, 0), (0, more), (0, 0), (0, 0)))
            self.tables = self.tables._replace(tasks=tasks)
        costs = network.costs
        self._load(
            np.array([env]),
            network.system,
            costs._replace(tasks=costs.tasks[None], programs=costs.programs[None]),
        )

    def step(self) -> tuple[Singles, Bools]:
        """Apply `actions`, fill `last`, and return new observations and masks."""
        observations = self._constant[:, : self._scaled_size].astype(np.float32)
        masks = np.empty_like(self._masks)
        arrays = (*self.tables, *self.states, *self.last, self._offsets, self._units, self._spent)
        dynamics.step(self.actions, self.rule, arrays, self._masks, observations, masks)
        self._masks[:] = masks
        return self._with_physical(observations) if self.layout.physical else observations, masks

    def results(self) -> tuple[Floats, Bools, dict[str, Any]]:
        """Copies of the last step's rewards, of which episodes ended, and of `info`'s entries."""
        outcome = self.last.outcome.T.copy()
        by_user, by_server = self.last.by_user.swapaxes(0, 1).copy(), self.last.by_server.copy()
        return outcome[state.REWARD], outcome[state.DONE] > 0, info_of(outcome, by_user, by_server)

    def drawn(self, seed: int) -> Network:
        """The first network of the latest draw, which a user's generator may not repeat."""
        assert self.problem.scenario is not None
        assert self._last_draw is not None
        return first_network(self.problem.scenario, seed, self._last_draw)

    def cost_units(self) -> Floats:
        """(E,) the unit of each environment's observed costs."""
        return self._units

    def reference_misses(self) -> Floats:
        """(2, E, N) each program's miss over the reference channel, and its build time's part."""
        features = [self.layout.block(self._constant, name) for name in ("miss", "generation")]
        return np.expm1(features) * self._units[:, None]

    def _load(self, envs: Ints, system: NetworkSystem, given: Tables) -> None:
        """The tasks and programs have a first axis like `envs`, and the rest is shared."""
        self.tables.tasks[envs, : given.tasks.shape[1]] = given.tasks
        for own, values in zip(self.tables[1:], given[1:], strict=True):
            own[envs] = values
        for own in self.states:
            own[envs] = 0
        blocks = constant_blocks(system, given.servers, given.programs) | {
            "installed": given.installed
        }
        constant = np.zeros((len(envs), self.layout.size), self._constant.dtype)
        for name in blocks.keys() & self.layout.shapes.keys():
            self.layout.block(constant, name)[:] = blocks[name]
        self._constant[envs], self._units[envs] = constant, blocks["cost_unit"]

    def _with_physical(self, observations: Singles) -> Any:
        """The tasks in sight, and ahead of them the results. All else is zeros."""
        rounds = self.tables.constants[:, [tables.ROUNDS]]
        at = self.cursor[:, [state.ROUND]] + np.arange(1 + self.layout.lookahead)
        exists = (at <= rounds) & (at[:, :1] < rounds)
        tasks = self.tables.tasks[np.arange(len(at))[:, None], at * exists, :, 1:]
        columns = (tasks * exists[..., None, None]).transpose(0, 3, 2, 1)  # (E, 10, U, 1 + K)
        parts = [part.reshape(len(at), -1) for part in (columns[..., 0], columns[..., 1:])]
        kept = self._constant[:, self._scaled_size : self.layout.offsets[PHYSICAL_TASK[0].name]]
        return np.hstack([observations, kept, *parts])


def info_of(outcome: Any, by_user: Floats, by_server: Floats) -> dict[str, Any]:
    """The entries of `info`, from results whose first axis is their kind."""
    offloaded, hit = by_user[state.WHERE :] > 0
    return {
        "delay_s": outcome[state.DELAY],
        "energy_j": outcome[state.ENERGY],
        "switching_tec": outcome[state.SWITCHING],
        "prefetch_tec": outcome[state.PREFETCH],
        "cache_changes": outcome[state.CHANGES],
        "user_tec": by_user[state.USER_TEC],
        "user_delay_s": by_user[state.USER_DELAY],
        "user_energy_j": by_user[state.USER_ENERGY],
        "server_tec": by_server,
        "offloaded": offloaded,
        "hit": hit,
        "invalid_action": outcome[state.INVALID] > 0,
        "repaired": outcome[state.INVALID] == REPAIRED,
    }
