"""Every program's shortest path at given prices, all at once and backward."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym.base.arrays import Ints
from mec_gym.base.compiling import compiled, inlined
from mec_gym.model.costs import DOWNLOAD, EDGE, LOCAL, MISS, UPLOAD

Reals = NDArray[Any]  # float32 while prices improve, and float64 for the proof
Choices = NDArray[np.uint8]  # bit s: offload from state s; bit KEEP_BIT: keep after an edge run

KEEP_BIT = 4
HUGE, NEVER = 1e6, 1e30
_NO_HISTORY = np.empty((0, 5, 0), np.float32)


class Relaxation(NamedTuple):
    """The problem, in typical miss costs and typical sizes."""

    costs: Reals  # (M + 1, 5)
    program: Ints  # (M,)
    sizes: Reals  # (N,) negative for a program that is never held
    room: float
    ending: Reals  # (N,) the value of still holding a program at the end

    def roughly(self) -> "Relaxation":
        """In float32, with huge numbers cut down."""
        costs, ending = np.minimum(self.costs, HUGE), np.maximum(self.ending, -HUGE)
        costs, sizes, ending = (each.astype(np.float32) for each in (costs, self.sizes, ending))
        return Relaxation(costs, self.program, sizes, self.room, ending)


class Tariff(NamedTuple):
    """One number for each price."""

    agreement: Reals  # (M, 2, N) on running at the edge, and on switching sides
    rent: Reals  # (M, 4) for each pair 2 * previous + current


def shortest_paths(
    problem: Relaxation, tariff: Tariff, choices: Choices, history: Reals = _NO_HISTORY
) -> Reals:
    """Write each program's choices, and return its value before the first task.

    Rows 0 to 3 of a value are the states 2 * at_edge + held, kept relative to state 0 so that
    float32 suffices; row 4 is what the last step took off. A held program stays until a hit.

    Args:
        history: (M + 1, 5, N), to receive the value before every task.
    """
    costs, count = problem.costs, len(problem.sizes)
    value = np.zeros((5, count), costs.dtype)
    value[2] = costs[-1, DOWNLOAD] / count
    value[1], value[3] = problem.ending, problem.ending + value[2]
    _backward(problem, tariff, value, choices, history)
    return value


@compiled
def _backward(
    problem: Relaxation, tariff: Tariff, value: Reals, choices: Choices, history: Reals
) -> None:
    costs, program, sizes = problem.costs, problem.program, problem.sizes
    shares = np.empty((len(program), 4), costs.dtype)
    share_costs(problem, tariff.rent, shares)
    for task in range(len(program), -1, -1):
        if task < len(program):
            own = program[task]
            keep = _run_own(value, own, sizes[own] >= 0, costs[task, MISS])
            _choose_sides(sizes, shares, tariff, task, value, choices)
            choices[task, own] += keep << KEEP_BIT
        if len(history):
            for row in range(5):
                for j in range(len(sizes)):
                    history[task, row, j] = value[row, j]


@inlined
def _run_own(value: Reals, own: int, fits: bool, miss: float) -> bool:
    """Charge the task's own program for a miss; return whether to keep it after an edge run."""
    keep = fits and value[3, own] < value[2, own]
    after_edge = value[3, own] if keep else value[2, own]
    value[2, own] = after_edge + miss
    value[3, own] = after_edge if fits else NEVER
    return keep


@inlined
def share_costs(problem: Relaxation, rent: Reals, shares: Reals) -> None:
    """Each program's share of the cost of each pair, less the rent on the whole cache."""
    costs, room, count = problem.costs, problem.room, len(problem.sizes)
    for task in range(len(rent)):
        local, edge = costs[task, LOCAL], costs[task, EDGE]
        shares[task, 0] = (local - room * rent[task, 0]) / count
        shares[task, 1] = (costs[task, UPLOAD] + edge - room * rent[task, 1]) / count
        shares[task, 2] = (costs[task, DOWNLOAD] + local - room * rent[task, 2]) / count
        shares[task, 3] = (edge - room * rent[task, 3]) / count


@inlined
def _choose_sides(
    sizes: Reals, shares: Reals, tariff: Tariff, task: int, value: Reals, choices: Choices
) -> None:
    """Take every program's four states back over one task, each by its cheaper side."""
    agreement, rent = tariff
    p0, p1, p2, p3 = shares[task, 0], shares[task, 1], shares[task, 2], shares[task, 3]
    r0, r1, r2, r3 = rent[task, 0], rent[task, 1], rent[task, 2], rent[task, 3]
    v0, v1, v2, v3, shift = value[0], value[1], value[2], value[3], value[4]
    on_edge, on_switch, choice = agreement[task, 0], agreement[task, 1], choices[task]
    for j in range(len(sizes)):
        size = sizes[j]
        rise, fall = p1 + on_edge[j] + on_switch[j], p2 + on_switch[j]
        remain = p3 + on_edge[j]
        local0, edge0 = p0 + v0[j], rise + v2[j]
        local1, edge1 = p0 + size * r0 + v1[j], rise + size * r1 + v3[j]
        local2, edge2 = fall + v0[j], remain + v2[j]
        local3, edge3 = fall + size * r2 + v1[j], remain + size * r3 + v3[j]
        least = edge0 if edge0 < local0 else local0
        shift[j] = least
        v1[j] = (edge1 if edge1 < local1 else local1) - least
        v2[j] = (edge2 if edge2 < local2 else local2) - least
        v3[j] = (edge3 if edge3 < local3 else local3) - least
        choice[j] = (
            (edge0 < local0) + 2 * (edge1 < local1) + 4 * (edge2 < local2) + 8 * (edge3 < local3)
        )
