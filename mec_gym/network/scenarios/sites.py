"""Where sites and users are, and what that makes of cells and gains."""

import math

import numpy as np

from mec_gym.core.arrays import Floats, Ints, Seeds
from mec_gym.core.streams import Stream, uniform
from mec_gym.network.scenarios.scenario import NetworkScenario
from mec_gym.scenarios.scenario import Scenario

NEAREST_M = 1.0  # the path-loss law does not hold nearer to an antenna


def draw_cells(scenario: NetworkScenario, seeds: Seeds) -> tuple[Ints, Floats | float]:
    """(R + 1, B) each user's cell, and its mean gain as a multiple of that at `distance_m`.

    The seeds are the users', an episode's after one another.
    """
    if scenario.mobility == "fixed":
        cell = np.arange(len(seeds)) % scenario.num_users % scenario.num_servers
        return np.tile(cell, (scenario.num_rounds + 1, 1)), 1.0
    return nearest_sites(scenario, grid_sites(scenario), draw_positions(scenario, seeds))


def draw_distances(scenario: NetworkScenario, seeds: Seeds) -> Floats:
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
        gain = (
            scenario.distance_m / np.maximum(distance_m, NEAREST_M)
        ) ** scenario.path_loss_exponent
    return np.asarray(cell, np.int64), gain


def grid_sites(scenario: NetworkScenario) -> Floats:
    """(S, 2) in metres: the centres of the grid's squares, row by row."""
    row, column = np.divmod(np.arange(scenario.num_servers), _columns_and_rows(scenario)[0])
    return (np.column_stack([column, row]) + 0.5) * scenario.site_spacing_m


def draw_positions(scenario: NetworkScenario, seeds: Seeds) -> Floats:
    """(R + 1, B, 2) in metres."""
    area = np.array(_columns_and_rows(scenario)) * scenario.site_spacing_m
    draws = uniform(seeds, Stream.POSITION, 3)
    start, angle = draws[:2].T * area, 2 * math.pi * draws[2]
    speed = scenario.speed_m_per_round * (scenario.mobility == "moving")
    step = speed * np.column_stack([np.cos(angle), np.sin(angle)])
    straight = start + np.arange(scenario.num_rounds + 1)[:, None, None] * step
    return area - np.abs(straight % (2 * area) - area)


def _columns_and_rows(scenario: NetworkScenario) -> tuple[int, int]:
    columns = math.isqrt(scenario.num_servers - 1) + 1
    return columns, math.ceil(scenario.num_servers / columns)
