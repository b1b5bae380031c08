"""Selfish users offload as in a Nash equilibrium of each round."""

from typing import Any

import numpy as np

from baselines.network.game import RoundGame, game_of, join, marginal_tec, tables_of
from baselines.network.rules import MostPopular
from mec_gym.core.arrays import Bools, Floats, Ints
from mec_gym.core.compiling import without_allocation

_GAIN = 1 - 1e-9  # A move must save more than rounding errors.


class BestResponse(MostPopular):
    """Users take turns to move to their cheapest place, until none can gain in this round.

    The round is a game with a potential, so the turns end. Servers cache as in `MostPopular`, and
    users count the programs that a server wants as cached. Otherwise nobody would pay a first miss.
    """

    def _places(self, view: Any, announced: Bools) -> Ints:
        game = game_of(view, tables_of(view), announced)
        places = np.zeros(len(view.active), np.int64)
        _take_turns(game, places, np.zeros((3, len(announced))))
        return places


@without_allocation
def _take_turns(game: RoundGame, places: Ints, loads: Floats) -> None:
    """A user's own delay is root * (root + load), which is its marginal delay at half the load."""
    for user in range(len(places)):
        join(game, user, places[user], 0.5, loads)
    moved = True
    while moved:
        moved = False
        for user in range(len(places)):
            join(game, user, places[user], -0.5, loads)
            least = marginal_tec(game, user, places[user], loads)
            for place in range(game.cost.shape[1] * game.active[user]):
                cost = marginal_tec(game, user, place, loads)
                if cost < _GAIN * least:
                    places[user], least, moved = place, cost, True
            join(game, user, places[user], 0.5, loads)
