"""Every program's shortest path at given multipliers is found here, in one backward pass.

A path has four states, 2 * at_edge + cached. A move is 2 * previous location + current location,
where 0 is the phone and 1 is the edge. A cached program can leave only after its own hit.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym.core.arrays import Ints
from mec_gym.core.compiling import compiled, inlined
from mec_gym.model.costs import DOWNLOAD, EDGE, LOCAL, MISS, UPLOAD

Reals = NDArray[Any]  # These are float32 while the multipliers improve, and float64 in the bound.
Bits = NDArray[np.uint8]  # Bit s says to offload in state s. KEEP_BIT says to keep the program.

KEEP_BIT = 4
HUGE, NEVER = 1e6, 1e30  # HUGE caps a cost in float32. NEVER is the value of a forbidden state.
_NO_HISTORY = np.empty((0, 5, 0), np.float32)


class ScaledProblem(NamedTuple):
    """This is the instance, in units of a typical miss cost and a typical size."""

    costs: Reals  # (M + 1, 5)
    program: Ints  # (M,)
    sizes: Reals  # sizes[j] is negative if program j does not fit.
    capacity: float
    final_value: Reals  # A path that ends with program j cached costs final_value[j] more.

    def in_float32(self) -> "ScaledProblem":
        """Return a float32 copy in which no cost is larger than HUGE."""
        costs, final = np.minimum(self.costs, HUGE), np.maximum(self.final_value, -HUGE)
        costs, sizes, final = (each.astype(np.float32) for each in (costs, self.sizes, final))
        return ScaledProblem(costs, self.program, sizes, self.capacity, final)


class Multipliers(NamedTuple):
    """These are the multipliers of each task's constraints."""

    agreement: Reals  # Copy j pays agreement[t, 0, j] to offload, and [t, 1, j] to switch sides.
    capacity: Reals  # A unit of cached size pays capacity[t, move].

    @classmethod
    def zeros(cls, problem: ScaledProblem) -> "Multipliers":
        """Return float32 zeros of the right shapes."""
        tasks, programs = len(problem.program), len(problem.sizes)
        return cls(np.zeros((tasks, 2, programs), np.float32), np.zeros((tasks, 4), np.float32))


def shortest_paths(
    problem: ScaledProblem, multipliers: Multipliers, choices: Bits, history: Reals = _NO_HISTORY
) -> Reals:
    """Write each program's choices, and return its values before the first task.

    Rows 0 to 3 hold each state's value less that of state 0, so that float32 is precise enough. Row
    4 holds what the last step subtracted. `history[t]` receives the rows before task t.
    """
    costs, count = problem.costs, len(problem.sizes)
    value = np.zeros((5, count), costs.dtype)
    value[2] = costs[-1, DOWNLOAD] / count
    value[1], value[3] = problem.final_value, problem.final_value + value[2]
    _backward(problem, multipliers, value, choices, history)
    return value


@compiled
def _backward(
    problem: ScaledProblem, multipliers: Multipliers, value: Reals, choices: Bits, history: Reals
) -> None:
    costs, program, sizes = problem.costs, problem.program, problem.sizes
    shares = np.empty((len(program), 4), costs.dtype)
    share_costs(problem, multipliers.capacity, shares)
    for task in range(len(program), -1, -1):
        if task < len(program):
            needed = program[task]
            keep = _charge_miss(value, needed, sizes[needed] >= 0, costs[task, MISS])
            _choose_sides(sizes, shares, multipliers, task, value, choices)
            choices[task, needed] += keep << KEEP_BIT
        if len(history):
            for row in range(5):
                for j in range(len(sizes)):
                    history[task, row, j] = value[row, j]


@inlined
def _charge_miss(value: Reals, needed: int, fits: bool, miss: float) -> bool:
    """Add the miss to the task's program, and return whether to keep it after an edge run."""
    keep = fits and value[3, needed] < value[2, needed]
    after_edge = value[3, needed] if keep else value[2, needed]
    value[2, needed] = after_edge + miss
    value[3, needed] = after_edge if fits else NEVER
    return keep


@inlined
def share_costs(problem: ScaledProblem, mu: Reals, shares: Reals) -> None:
    """Write shares[t, move] = (the move's cost - capacity * mu[t, move]) / number of programs."""
    costs, capacity, count = problem.costs, problem.capacity, len(problem.sizes)
    for task in range(len(mu)):
        local, edge = costs[task, LOCAL], costs[task, EDGE]
        shares[task, 0] = (local - capacity * mu[task, 0]) / count
        shares[task, 1] = (costs[task, UPLOAD] + edge - capacity * mu[task, 1]) / count
        shares[task, 2] = (costs[task, DOWNLOAD] + local - capacity * mu[task, 2]) / count
        shares[task, 3] = (edge - capacity * mu[task, 3]) / count


@inlined
def _choose_sides(
    sizes: Reals, shares: Reals, multipliers: Multipliers, task: int, value: Reals, choices: Bits
) -> None:
    """Take every program's values back over one task, on the cheaper side for each state."""
    agreement, mu = multipliers
    g0, g1, g2, g3 = shares[task, 0], shares[task, 1], shares[task, 2], shares[task, 3]
    mu0, mu1, mu2, mu3 = mu[task, 0], mu[task, 1], mu[task, 2], mu[task, 3]
    v0, v1, v2, v3, shift = value[0], value[1], value[2], value[3], value[4]
    on_edge, on_switch, choice = agreement[task, 0], agreement[task, 1], choices[task]
    for j in range(len(sizes)):
        size = sizes[j]
        up, down = g1 + on_edge[j] + on_switch[j], g2 + on_switch[j]
        remain = g3 + on_edge[j]
        local0, edge0 = g0 + v0[j], up + v2[j]
        local1, edge1 = g0 + size * mu0 + v1[j], up + size * mu1 + v3[j]
        local2, edge2 = down + v0[j], remain + v2[j]
        local3, edge3 = down + size * mu2 + v1[j], remain + size * mu3 + v3[j]
        least = edge0 if edge0 < local0 else local0
        shift[j] = least
        v1[j] = (edge1 if edge1 < local1 else local1) - least
        v2[j] = (edge2 if edge2 < local2 else local2) - least
        v3[j] = (edge3 if edge3 < local3 else local3) - least
        choice[j] = (
            (edge0 < local0) + 2 * (edge1 < local1) + 4 * (edge2 < local2) + 8 * (edge3 < local3)
        )
