"""These online policies for networks follow a fixed rule."""

from typing import Any

import numpy as np

from baselines.agent import Named
from baselines.network.game import RoundGame, game_of, join, marginal_tec, tables_of
from mec_gym import NetworkLayout
from mec_gym.core.arrays import Bools, Floats, Ints, Singles
from mec_gym.core.checks import one_of
from mec_gym.core.compiling import without_allocation
from mec_gym.model.system import FIT_TOLERANCE
from mec_gym.multiuser.caching import CACHING
from oracle.network.subproblems import most_valuable

_GAIN = 1 - 1e-9  # A move must save more than rounding errors.


class Controller(Named):
    """A controller decides for all users of a network, and reads no later round."""

    models, reads_ahead = ("network",), 0


class AllLocal(Controller):
    """Never offload."""

    caching = "none"

    def act(self, observation: Singles, action_mask: Bools) -> Ints:
        """Choose the phone for every user."""
        return np.zeros(self._layout.shapes["active"], np.int64)


class Nearest(Controller):
    """Always offload to the server of the user's own cell, which caches by a rule."""

    def __init__(self, caching: str = "lru") -> None:
        self.caching = one_of("caching rule", caching, CACHING[1:])

    def act(self, observation: Singles, action_mask: Bools) -> Ints:
        """Choose each user's cell."""
        return _own_cells(self._layout.block(observation, "is_cell"))


class RandomPlaces(Controller):
    """Choose any allowed place with equal probability. The servers follow `lru`."""

    caching = "lru"

    def act(self, observation: Singles, action_mask: Bools) -> Ints:
        """Draw each user's place."""
        allowed = action_mask.reshape(self._layout.shapes["cost"])
        return self._rng.integers(allowed.sum(axis=1))


class MostPopular(Controller):
    """Each server caches what its cell has needed most so far, and runs those programs' tasks."""

    observation_mode = "physical"

    def reset(self, layout: NetworkLayout, rng: np.random.Generator) -> None:
        """Begin an episode."""
        super().reset(layout, rng)
        self._counts = np.zeros(layout.shapes["cached"])

    def act(self, observation: Singles, action_mask: Bools) -> Ints:
        """Count this round's tasks, and then choose."""
        view = self._layout.read(observation)
        self._counts += view.is_cell.T @ view.needs
        values = (self._counts + 0.5 * view.cached) * (1 - view.installed)
        wanted = most_valuable(values, view.program_size, view.cache_capacity * (1 + FIT_TOLERANCE))
        places = self._places(view, wanted + view.cached > 0)
        return np.append(places, wanted & _held_or_run(view, places))

    def _places(self, view: Any, announced: Bools) -> Ints:
        """Choose the places. `announced[server, program]` is what a server holds or wants."""
        return _own_cells(view.is_cell * (view.needs @ (announced + view.installed).T > 0))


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


def _own_cells(is_cell: Singles) -> Ints:
    """Return the place of the server that each row marks, or the phone if it marks none."""
    return (1 + is_cell.argmax(axis=1)) * is_cell.any(axis=1)


def _held_or_run(view: Any, places: Ints) -> Bools:
    """Say, by [server, program], whether the server holds it or runs a task of it."""
    return view.cached + (places == 1 + np.arange(len(view.cached))[:, None]) @ view.needs > 0
