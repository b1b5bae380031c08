"""What holding each program is worth at the present task."""

from typing import NamedTuple

import numpy as np

from mec_gym.base.arrays import Floats, Ints
from mec_gym.base.compiling import inlined
from mec_gym.model.costs import MISS
from oracle.bounded.beam.types import Rules, States, Tasks
from oracle.bounded.prices import Ranking

# A program's head start is the most that holding it can save over the cheapest state.
WORTH_ON_PHONE, WORTH_AT_EDGE, DENSITY, HEAD_START, _STAMP = range(5)


class Appraisal(NamedTuple):
    """The prices, and what follows from them for each program in play."""

    ranking: Ranking  # empty without prices
    upcoming: Ints  # (N,) each program's next task, or M
    table: Floats  # (N, 5) columns WORTH_ON_PHONE to _STAMP


class Turn(NamedTuple):
    """The present task, and the states before it."""

    task: int
    alive: int  # how many there are
    leader: int  # the cheapest
    base_on_phone: float  # the priced cost of the later tasks, from an empty cache
    base_at_edge: float


def new_appraisal(tasks: Tasks, ranking: Ranking | None) -> Appraisal:
    """The appraisal before the first task."""
    count = len(tasks.sizes)
    ranking = ranking or Ranking(np.zeros((0, 2)), np.zeros((0, 2, 0)))
    return Appraisal(ranking, np.full(count, len(tasks.program)), np.zeros((count, 5)))


@inlined
def appraise(
    tasks: Tasks, rules: Rules, appraisal: Appraisal, states: States, alive: int, task: int
) -> Turn:
    """Fill in the table for this task's program and every program that a state holds."""
    (base, worth), upcoming, table = appraisal
    own, held, count = tasks.program[task], states.held, states.length
    upcoming[own] = tasks.next_use[task]
    leader = 0
    for state in range(alive):
        if states.cost[state] < states.cost[leader]:
            leader = state
        for position in range(count[state] + 1):
            j = held[state, position] if position < count[state] else own
            if table[j, _STAMP] == task + 1:
                continue
            table[j, _STAMP] = task + 1
            wait = (upcoming[j] - task) / rules.reach
            guess = rules.blend * tasks.costs[upcoming[j], MISS] / (1 + wait)
            for side in range(2):
                table[j, side] = (worth[task + 1, side, j] if len(base) else 0.0) + guess
            table[j, DENSITY] = table[j, WORTH_AT_EDGE] / max(tasks.sizes[j], 1e-300)
            table[j, HEAD_START] = tasks.worst_miss[task if j == own else upcoming[j]]
    for position in range(count[leader]):
        table[held[leader, position], HEAD_START] = 0.0
    if len(base):
        return Turn(task, alive, leader, base[task + 1, 0], base[task + 1, 1])
    return Turn(task, alive, leader, 0.0, 0.0)
