"""Drawing several users: their tasks, their positions, and the cells and gains that follow.

Each user has a seed of its own, so its tasks do not depend on who else is there.
"""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from mec_gym.core.arrays import Floats, Ints, Seeds
from mec_gym.core.checks import MAX_TASKS, number, one_of, whole
from mec_gym.core.streams import Stream, uniform, user_seeds
from mec_gym.multiuser.plan import MAX_SERVERS, MAX_USERS
from mec_gym.multiuser.users import Grid, check_size
from mec_gym.scenarios.generation import draw_tasks
from mec_gym.scenarios.scenario import PARAMETERS, Scenario
from mec_gym.scenarios.workloads import relabelled

TASTES = ("common", "differing")
MOBILITIES = ("fixed", "standing", "moving")
NEAREST_M = 1.0  # the path-loss law does not hold nearer to an antenna
_FARTHEST_M = 1e7


@dataclass(frozen=True, kw_only=True)
class MultiuserScenario(Scenario):
    """The parameters that shape several users' tasks. `NetworkScenario` describes each."""

    num_tasks: int = field(default=0, init=False, repr=False)  # what the generators draw per user
    num_rounds: int = 100
    num_users: int = 4
    num_servers: int = 1
    activity: float = 1.0
    tastes: str = "common"
    mobility: str = "fixed"
    site_spacing_m: float = 60.0
    speed_m_per_round: float = 3.0

    def __post_init__(self) -> None:
        check = self._settle
        check("num_rounds", whole, 1, MAX_TASKS)
        object.__setattr__(self, "num_tasks", self.num_rounds)
        super().__post_init__()
        check("num_users", whole, 1, MAX_USERS)
        check("num_servers", whole, 1, MAX_SERVERS)
        check("activity", number, 0, 1)
        check("site_spacing_m", number, 0, _FARTHEST_M, above=True)
        check("speed_m_per_round", number, 0, _FARTHEST_M)
        one_of("tastes", self.tastes, TASTES)
        one_of("mobility", self.mobility, MOBILITIES)
        check_size(self.num_rounds, self.num_users, self.num_servers, self.num_programs)

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        """A single user's scenario as a network of one user, which draws the same tasks."""
        if isinstance(scenario, cls):
            return scenario
        shared = {name: getattr(scenario, name) for name in PARAMETERS}
        return cls(num_users=1, num_rounds=shared.pop("num_tasks"), **shared)


def draw_grid(scenario: MultiuserScenario, seeds: Seeds) -> Grid:
    """(R + 1, E * U) the tasks of E episodes, side by side. Idle users' are not zeroed."""
    users = user_seeds(seeds, scenario.num_users).ravel()
    program, bits, cycles, gain = draw_tasks(scenario, users, seeds.repeat(scenario.num_users))
    if scenario.tastes == "differing":
        program[:-1] = relabelled(program[:-1], users, Stream.TASTE, scenario.num_programs)
    active = np.ones(program.shape, np.bool_)
    if scenario.activity < 1:  # An idle user's workload pauses, but its channel goes on.
        active[:-1] = uniform(users, Stream.ACTIVITY, scenario.num_rounds) < scenario.activity
        program[:-1] = np.take_along_axis(program, active[:-1].cumsum(axis=0) - 1, axis=0)
    cell, nearness = draw_cells(scenario, users)
    return Grid(active, program, cell, bits, cycles, gain * nearness)


def draw_cells(scenario: MultiuserScenario, seeds: Seeds) -> tuple[Ints, Floats | float]:
    """(R + 1, B) each user's cell, and its mean gain as a multiple of that at `distance_m`.

    There is a seed for each user: first those of one episode, then those of the next.
    """
    if scenario.mobility == "fixed":
        cell = np.arange(len(seeds)) % scenario.num_users % scenario.num_servers
        return np.tile(cell, (scenario.num_rounds + 1, 1)), 1.0
    return nearest_sites(scenario, grid_sites(scenario), draw_positions(scenario, seeds))


def draw_distances(scenario: MultiuserScenario, seeds: Seeds) -> Floats:
    """(R + 1, U, S) in metres, for the seeds of one episode's users.

    A `fixed` user is taken to be `distance_m` above its own site.
    """
    sites = grid_sites(scenario)
    if scenario.mobility != "fixed":
        return np.linalg.norm(draw_positions(scenario, seeds)[:, :, None] - sites, axis=-1)
    own = sites[draw_cells(scenario, seeds)[0]]
    return np.hypot(np.linalg.norm(own[:, :, None] - sites, axis=-1), scenario.distance_m)


def nearest_sites(scenario: Scenario, sites: Floats, positions: Floats) -> tuple[Ints, Floats]:
    """For positions (..., 2) in metres, the nearest of the sites (S, 2), and the relative gain."""
    from scipy.spatial import KDTree

    distance_m, cell = KDTree(sites).query(positions)
    with np.errstate(over="ignore"):
        nearness = scenario.distance_m / np.maximum(distance_m, NEAREST_M)
        return np.asarray(cell, np.int64), nearness**scenario.path_loss_exponent


def grid_sites(scenario: MultiuserScenario) -> Floats:
    """(S, 2) in metres: the centres of the grid's squares, row by row."""
    row, column = np.divmod(np.arange(scenario.num_servers), _columns_and_rows(scenario)[0])
    return (np.column_stack([column, row]) + 0.5) * scenario.site_spacing_m


def draw_positions(scenario: MultiuserScenario, seeds: Seeds) -> Floats:
    """(R + 1, B, 2) in metres."""
    area = np.array(_columns_and_rows(scenario)) * scenario.site_spacing_m
    draws = uniform(seeds, Stream.POSITION, 3)
    start, angle = draws[:2].T * area, 2 * math.pi * draws[2]
    speed = scenario.speed_m_per_round * (scenario.mobility == "moving")
    step = speed * np.column_stack([np.cos(angle), np.sin(angle)])
    straight = start + np.arange(scenario.num_rounds + 1)[:, None, None] * step
    return area - np.abs(straight % (2 * area) - area)


def _columns_and_rows(scenario: MultiuserScenario) -> tuple[int, int]:
    columns = math.isqrt(scenario.num_servers - 1) + 1
    return columns, math.ceil(scenario.num_servers / columns)
