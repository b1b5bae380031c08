"""Network scenario + seed -> network. Each user has a seed of its own, whoever else is there."""

from typing import NamedTuple

import numpy as np

from mec_gym.core.arrays import Seeds
from mec_gym.core.scenario_file import describe
from mec_gym.core.streams import Stream, uniform, user_seeds
from mec_gym.model.instance import Program
from mec_gym.network.model import tables
from mec_gym.network.model.instance import Network
from mec_gym.network.model.parts import User
from mec_gym.network.model.tables import Grid, Tables
from mec_gym.network.scenarios.scenario import NetworkScenario
from mec_gym.network.scenarios.sites import draw_cells
from mec_gym.scenarios.generation import draw_catalogue, draw_tasks
from mec_gym.scenarios.workloads import relabelled


class Draw(NamedTuple):
    """The numbers of E networks."""

    grid: Grid  # each (R + 1, E * U), an episode's users side by side; idle users' are not zeroed
    tables: Tables  # whose tasks and programs have a first axis E


def generate_network(scenario: NetworkScenario, seed: int) -> Network:
    """The network that a checked seed names."""
    return first_network(scenario, seed, draw_networks(scenario, np.array([seed], np.uint64)))


def draw_networks(scenario: NetworkScenario, seeds: Seeds) -> Draw:
    """Draw one network per seed, all at once."""
    grid = draw_grid(scenario, seeds)
    return Draw(grid, _tables(scenario, seeds, grid))


def draw_grid(scenario: NetworkScenario, seeds: Seeds) -> Grid:
    """The tasks alone, as in `Draw`."""
    users = user_seeds(seeds, scenario.num_users).ravel()
    program, bits, cycles, gain = draw_tasks(scenario, users, seeds.repeat(scenario.num_users))
    if scenario.tastes == "differing":
        program[:-1] = relabelled(program[:-1], users, Stream.TASTE, scenario.num_programs)
    active = np.ones(program.shape, np.bool_)
    if scenario.activity < 1:  # a user's workload pauses while it is idle; its channel goes on
        active[:-1] = uniform(users, Stream.ACTIVITY, scenario.num_rounds) < scenario.activity
        program[:-1] = np.take_along_axis(program, active[:-1].cumsum(axis=0) - 1, axis=0)
    cell, nearness = draw_cells(scenario, users)
    return Grid(active, program, cell, bits, cycles, gain * nearness)


def _tables(scenario: NetworkScenario, seeds: Seeds, grid: Grid) -> Tables:
    catalogue = draw_catalogue(scenario, seeds)
    public = np.zeros_like(catalogue[0])
    public[: scenario.num_public] = 1
    tasks = tables.task_table(scenario, grid)
    built = Tables(
        tasks.reshape(len(tasks), len(seeds), scenario.num_users, -1).swapaxes(0, 1),
        tables.server_table(scenario.servers),
        np.array([*catalogue, public]).T,
        tables.installed_table(scenario.servers, scenario.num_programs),
        tables.constant_table(scenario.network_system, scenario.num_rounds),
    )
    return tables.without_overflow(built, "u{}".format)


def first_network(scenario: NetworkScenario, seed: int, draw: Draw) -> Network:
    """The first of the drawn networks, with a record of how it was drawn."""
    return Network(
        system=scenario.network_system,
        servers=scenario.servers,
        programs=[
            Program(f"p{index}", *row[:3], public=row[3] > 0)
            for index, row in enumerate(draw.tables.programs[0].tolist())
        ],
        users=[user_of(draw.grid, index, f"u{index}") for index in range(scenario.num_users)],
        num_rounds=scenario.num_rounds,
        source={"seed": seed, "scenario": describe(scenario)},
    )


def user_of(grid: Grid, index: int, name: str) -> User:
    """The user in one column of a grid."""
    rounds = np.flatnonzero(grid.active[:-1, index])
    return User(
        name=name,
        round=rounds,
        **{key: getattr(grid, key)[rounds, index] for key in Grid._fields[1:]},
        result_bits=grid.input_bits[-1, index],
        result_channel_gain=grid.channel_gain[-1, index],
        result_cell=int(grid.cell[-1, index]),
    )
