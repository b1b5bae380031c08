"""Selfish offloading: an equilibrium of each round."""

from typing import Any

import numpy as np

from baselines.network.rounds import Game, cost_among, game_of, join, tables_of
from baselines.network.rules import MostPopular
from mec_gym.base.arrays import Bools, Floats, Ints
from mec_gym.base.compiling import without_allocation

_GAIN = 1 - 1e-9  # a move must save more than rounding


class BestResponse(MostPopular):
    """Users take turns to move to their cheapest place, until none can gain in this round.

    The round is a game with a potential, so the turns end. Servers cache as in `MostPopular`, and
    users take the programs that a server wants as cached; else nobody would pay a first miss.
    """

    def _places(self, view: Any, announced: Bools) -> Ints:
        places = np.zeros(len(view.active), np.int64)
        _take_turns(
            game_of(view, tables_of(view), announced), places, np.zeros((3, len(announced)))
        )
        return places


@without_allocation
def _take_turns(game: Game, places: Ints, loads: Floats) -> None:
    for user in range(len(places)):
        join(game, user, places[user], 1.0, loads)
    moved = True
    while moved:
        moved = False
        for user in range(len(places)):
            join(game, user, places[user], -1.0, loads)
            least = cost_among(game, user, places[user], loads, 0.0)
            for place in range(game.cost.shape[1] * game.active[user]):
                cost = cost_among(game, user, place, loads, 0.0)
                if cost < _GAIN * least:
                    places[user], least, moved = place, cost, True
            join(game, user, places[user], 1.0, loads)
