"""The distribution of a network's coming tasks, user by user."""

from typing import NamedTuple

import numpy as np

from mec_gym import NetworkScenario
from mec_gym.core.arrays import Floats, Ints
from mec_gym.multiuser.users import Grid
from mec_gym.network.model.tables import task_table


class Forecast(NamedTuple):
    """What each user will do in some rounds. After a task of program i, the next one needs

    program j with the probability follow * [j = successor[user, i]] + fresh[round, user, j].
    """

    tasks: Floats  # [round, user, sample] is one of equally likely rows of the table of tasks.
    active: Floats  # [round, user] is the probability of a task.
    fresh: Floats
    successor: Ints
    follow: float


def sample_tasks(scenario: NetworkScenario, cell: Ints, gain: Floats, draws: Floats) -> Floats:
    """Return rows of the table of tasks. `draws` are uniform, for the bits and for the cycles."""
    bits = scenario.min_input_bits + draws[0] * (scenario.max_input_bits - scenario.min_input_bits)
    cycles = scenario.min_cycles + draws[1] * (scenario.max_cycles - scenario.min_cycles)
    return task_table(scenario, Grid(*np.broadcast_arrays(True, 0, cell, bits, cycles, gain)))
