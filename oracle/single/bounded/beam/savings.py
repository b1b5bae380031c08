"""Before each task, the beam tabulates what each cached program can still save.

The saving is the dual's, plus a small guess that prefers the programs that are needed soon. The
guess breaks ties. It is never negative, so a state's rank stays a lower bound.
"""

from mec_gym.core.arrays import Floats, Ints
from mec_gym.core.compiling import inlined
from mec_gym.model.costs import MISS
from oracle.single.bounded.beam.states import BeamProblem, States

# These are the table's columns. DENSITY is SAVING_AT_EDGE / size. EXTRA_MISS is the largest miss
# that the cheapest state risks by lacking the program. _STAMP is 1 + the task of the last update.
SAVING_ON_PHONE, SAVING_AT_EDGE, DENSITY, EXTRA_MISS, _STAMP = range(5)
_TIE_BREAK = 0.01  # The guess is at most this share of the next miss.


@inlined
def tabulate_savings(
    problem: BeamProblem, task: int, states: States, count: int, upcoming: Ints, table: Floats
) -> int:
    """Fill the rows of the task's program and of all cached ones. Return the cheapest state."""
    needed, held, length = problem.program[task], states.held, states.length
    upcoming[needed] = problem.next_use[task]
    cheapest = 0
    for state in range(count):
        if states.cost[state] < states.cost[cheapest]:
            cheapest = state
        for position in range(length[state] + 1):
            j = held[state, position] if position < length[state] else needed
            if table[j, _STAMP] == task + 1:
                continue
            table[j, _STAMP] = task + 1
            wait = (upcoming[j] - task) / held.shape[1]
            guess = _TIE_BREAK * problem.costs[upcoming[j], MISS] / (1 + wait)
            for side in range(2):
                table[j, side] = problem.to_go.saving[task + 1, side, j] + guess
            table[j, DENSITY] = table[j, SAVING_AT_EDGE] / max(problem.sizes[j], 1e-300)
            table[j, EXTRA_MISS] = problem.worst_miss[task if j == needed else upcoming[j]]
    for position in range(length[cheapest]):
        table[held[cheapest, position], EXTRA_MISS] = 0.0
    return cheapest
