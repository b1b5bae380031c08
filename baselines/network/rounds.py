"""The present round as a game, rebuilt from a physical observation."""

import math
from typing import Any, NamedTuple

import numpy as np

from mec_gym.base.arrays import Bools, Floats, Ints
from mec_gym.base.compiling import compiled, inlined
from mec_gym.model.system import FIT_TOLERANCE
from mec_gym.network.envs.observation import PHYSICAL_TASK
from mec_gym.network.model.costs import CPU, DOWNLINK, UPLINK, demand, is_hit, uncontended_tec
from mec_gym.network.model.tables import ACTIVE, BETA, CELL, Tables


class Game(NamedTuple):
    """What each user's choice of each place takes. An idle user's all take nothing."""

    cost: Floats  # (U, 1 + S) the TEC of all but its jobs
    roots: Floats  # (U, 1 + S, 3) the square root of the TEC of each job alone
    cell: Ints  # (U,)
    active: Bools  # (U,)


def tables_of(view: Any) -> Tables:
    """The observed round, as the tables of a network of one round."""
    tasks = np.column_stack([view.active, *(getattr(view, each.name) for each in PHYSICAL_TASK)])
    return Tables(
        tasks[None],
        np.column_stack(
            [view.cpu_hz, view.backhaul_bps, view.cache_capacity * (1 + FIT_TOLERANCE)]
        ),
        np.column_stack([view.upload_bits, view.program_size, view.generation_s, view.public]),
        view.installed > 0,
        np.array([1, view.beta, view.switching_tec, view.prefetch_weight]),
    )


def game_of(view: Any, tables: Tables, held: Bools) -> Game:
    """With the data where it is observed, and these caches."""
    tasks, shape = tables.tasks[0], view.data_at.shape
    game = Game(
        np.zeros(shape),
        np.zeros((*shape, 3)),
        tasks[:, CELL].astype(np.int64),
        tasks[:, ACTIVE] > 0,
    )
    _fill(tables, view.data_at.argmax(axis=1), held, game)
    return game


@inlined
def priced(
    tables: Tables, task: Floats, source: int, place: int, hit: bool
) -> tuple[float, float, float, float]:
    """The TEC of all but a task's jobs, and their roots on the uplink, downlink and CPU."""
    beta, asked = tables.constants[BETA], demand(tables, task, source, place, hit)
    up = math.sqrt(beta * (asked.upload + asked.program_upload))
    down, cpu = math.sqrt(beta * asked.download), math.sqrt(beta * asked.edge)
    return uncontended_tec(beta, asked), up, down, cpu


@inlined
def join(game: Game, user: int, place: int, sign: float, loads: Floats) -> None:
    """Add the user's jobs to the (3, S) sums of roots, or with a sign of -1 take them out."""
    loads[UPLINK, game.cell[user]] += sign * game.roots[user, place, UPLINK]
    loads[DOWNLINK, game.cell[user]] += sign * game.roots[user, place, DOWNLINK]
    loads[CPU, max(place - 1, 0)] += sign * game.roots[user, place, CPU]


@inlined
def cost_among(game: Game, user: int, place: int, loads: Floats, care: float) -> float:
    """A user's TEC beside the others' loads. It slows them as much as they slow it, which counts
    with a `care` of 1, and not with 0."""
    up, down, cpu = game.roots[user, place]
    met = up * loads[UPLINK, game.cell[user]] + down * loads[DOWNLINK, game.cell[user]]
    met += cpu * loads[CPU, max(place - 1, 0)]
    return game.cost[user, place] + up * up + down * down + cpu * cpu + (1 + care) * met


@compiled
def _fill(tables: Tables, source: Ints, held: Bools, game: Game) -> None:
    for user in range(len(source)):
        task = tables.tasks[0, user]
        for place in range(game.cost.shape[1] * game.active[user]):
            hit, roots = is_hit(tables, task, place, held), game.roots[user, place]
            game.cost[user, place], roots[0], roots[1], roots[2] = priced(
                tables, task, source[user], place, hit
            )
