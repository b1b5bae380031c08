"""The present round is a congestion game, which a policy rebuilds from a physical observation.

Roots here are square roots of beta * seconds, so their squares are TEC.
"""

from typing import Any, NamedTuple

import numpy as np

from mec_gym.core.arrays import Bools, Floats, Ints
from mec_gym.core.compiling import compiled, inlined
from mec_gym.model.system import FIT_TOLERANCE
from mec_gym.network.envs.observation import PHYSICAL_TASK
from mec_gym.network.model import costs
from mec_gym.network.model.tables import ACTIVE, BETA, CELL, Tables


class RoundGame(NamedTuple):
    """An idle user's costs and roots are zero at every place."""

    cost: Floats  # [user, place] is the TEC without the time of any job.
    roots: Floats  # [user, place, resource] is the root of the job.
    cell: Ints
    active: Bools


def tables_of(view: Any) -> Tables:
    """Turn the observed round into the tables of a network of one round."""
    tasks = np.column_stack([view.active, *(getattr(view, each.name) for each in PHYSICAL_TASK)])
    limits = view.cache_capacity * (1 + FIT_TOLERANCE)
    return Tables(
        tasks[None],
        np.column_stack([view.cpu_hz, view.backhaul_bps, limits]),
        np.column_stack([view.upload_bits, view.program_size, view.generation_s, view.public]),
        view.installed > 0,
        np.array([1, view.beta, view.switching_tec, view.prefetch_weight]),
    )


def game_of(view: Any, tables: Tables, held: Bools) -> RoundGame:
    """Build the game with the data where it is observed, and with these caches."""
    tasks, shape = tables.tasks[0], view.data_at.shape
    cell, active = tasks[:, CELL].astype(np.int64), tasks[:, ACTIVE] > 0
    game = RoundGame(np.zeros(shape), np.zeros((*shape, 3)), cell, active)
    _fill(tables, view.data_at.argmax(axis=1), held, game)
    return game


@inlined
def join(game: RoundGame, user: int, place: int, weight: float, loads: Floats) -> None:
    """Add the user's roots, times the weight, to the loads."""
    costs.add_jobs(loads, game.roots[user, place], game.cell[user], place, weight)


@inlined
def marginal_tec(game: RoundGame, user: int, place: int, loads: Floats) -> float:
    """Return what the user adds to the round's TEC, given the loads of the others."""
    delays = costs.marginal_delays(loads, game.roots[user, place], game.cell[user], place)
    return game.cost[user, place] + delays


@compiled
def _fill(tables: Tables, source: Ints, held: Bools, game: RoundGame) -> None:
    beta = tables.constants[BETA]
    for user, task in enumerate(tables.tasks[0]):
        for place in range(game.cost.shape[1] * game.active[user]):
            hit, roots = costs.is_hit(tables, task, place, held), game.roots[user, place]
            alone = costs.lone_costs(tables, task, source[user], place, hit)
            game.cost[user, place] = costs.uncontended_tec(beta, alone)
            roots[0], roots[1], roots[2] = costs.job_roots(alone, beta)
