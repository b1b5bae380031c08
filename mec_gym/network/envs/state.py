"""The arrays that a network's compiled step works on, and one environment's part of them."""

from typing import NamedTuple

from mec_gym.core.arrays import Bools, Floats, Ints
from mec_gym.core.compiling import inlined
from mec_gym.multiuser.caching import Caches
from mec_gym.network.model.tables import LIMIT, PUBLIC, SIZE, Tables

# cursor: an environment that is PAUSED sits out the step
ROUND, PAUSED = range(2)
# loads: the three rows of `roots`, and the number of tasks in each cell
CROWD = 3
# outcome
REWARD, DELAY, ENERGY, SWITCHING, PREFETCH, CHANGES, INVALID, DONE = range(8)
NUM_OUTCOMES = 8
# by_user: WHERE the task ran, and what that was
USER_TEC, USER_DELAY, USER_ENERGY, WHERE, HIT = range(5)
NUM_BY_USER = 5


class State(NamedTuple):
    """What one environment remembers between rounds. The engine's arrays have a first axis E."""

    cursor: Ints  # (2,)
    source: Ints  # (U,) the place of each user's data
    caches: Bools  # (3, S, N) the flags of `Caches`
    memory: Floats  # (3, S, N) and their memory
    loads: Floats  # (4, S) of the last round


class Results(NamedTuple):
    """What one environment's last round came to."""

    outcome: Floats  # (8,)
    by_user: Floats  # (5, U)
    by_server: Floats  # (S,) the TEC of each cache's changes


@inlined
def caches_of(tables: Tables, state: State) -> Caches:
    """The network's caches in the present round."""
    sizes, public = tables.programs[:, SIZE], tables.programs[:, PUBLIC]
    limits, at = tables.servers[:, LIMIT], state.cursor[ROUND]
    return Caches(state.caches, state.memory, at, sizes, limits, public, tables.installed)
