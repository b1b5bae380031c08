"""A certified lower bound: the Lagrangian dual of a relaxation that knows where tasks run.

Each program gets its own copy of the offloading path and decides alone when it is held, which
is a shortest path over four states (where the data is, held or not). Prices stand in for what
ties the programs together. Per task they are:

- for each program, one price on running at the edge and one on switching sides. They sum to
  zero over programs, so copies that agree pay nothing in total;
- for each pair (previous location, current location), a rent on cache room. Charging rent per
  pair is what stops the relaxation from mixing "all at the edge with a huge cache" with "all
  local with none".

Any such prices give a valid bound. Subgradient steps with momentum improve them in float32,
and the bound is then recomputed in float64.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym.base.arrays import Floats, Ints, Singles, compiled
from mec_gym.model.costs import DOWNLOAD, EDGE, LOCAL, MISS, UPLOAD
from oracle.clock import Deadline

MAX_CELLS = 8_000_000  # tasks times programs; about 60 bytes each
_CELLS_PER_CALL = 20_000_000
_NEVER = 1e30

# Step sizes are in typical miss costs, divided by the number of programs.
_FIRST_STEP, _LAST_STEP, _MOMENTUM = 1.0, 0.0005, 0.9
_RENT_STEP = 10.0  # relative to the other prices
_OWN_STEP = 0.3  # times N, extra for the task's own program, whose prices must offset a whole miss
_WEIGHT_UNIT = 256  # sizes are rounded for the gradient alone, so that its sums vectorise

Reals = NDArray[Any]
Choices = NDArray[np.uint8]


class Ranking(NamedTuple):
    """A lower bound on the cost still to come: base[t, at_edge] less the worth of what is held."""

    base: Floats  # (M + 1, 2)
    worth: Floats  # (M + 1, 2, N)


class Prices:
    """The prices for one sequence of tasks.

    Args:
        costs: (M + 1, 5) as in `TaskCosts.table`.
        program: (M,) indexes into `sizes`.
        warm: Whether the cache may start with any contents, as in a window of a longer trace.
    """

    def __init__(
        self, costs: Floats, program: Ints, sizes: Floats, limit: float, warm: bool = False
    ) -> None:
        self._unit = float(np.median(costs[:-1, MISS]) or costs.mean() or 1.0)
        self._costs = costs / self._unit
        self._program, self._warm = program, warm
        fits = sizes <= limit
        typical = float(sizes[fits][sizes[fits] > 0].mean()) if sizes[fits].any() else 1.0
        self._sizes = np.where(fits, sizes / typical, -1.0)  # negative: never held
        self._room = float(min(limit / typical, self._sizes[fits].sum()))
        shape = (len(program), len(sizes))
        self._agreement = np.zeros((shape[0], 2, shape[1]), np.float32)
        self._rent = np.zeros((shape[0], 4), np.float32)
        self._choices = np.zeros(shape, np.uint8)
        self.cells = shape[0] * shape[1]

    def improve(self, steps: int, deadline: Deadline) -> None:
        """Take this many steps of falling size; fewer, falling faster, if time is short."""
        costs = np.minimum(self._costs, 1e6).astype(np.float32)
        sizes = self._sizes.astype(np.float32)
        weights = np.rint(np.maximum(self._sizes, 0) * _WEIGHT_UNIT).astype(np.int32)
        momenta = np.zeros_like(self._agreement), np.zeros_like(self._rent)
        chunk = max(1, min(steps // 50, _CELLS_PER_CALL // self.cells))
        budget_s, done = deadline.left_s, 0
        while done < steps and not deadline.passed:
            progress = done / steps
            if deadline.limited:
                progress = max(progress, 1 - deadline.left_s / budget_s)
            step = _FIRST_STEP * (_LAST_STEP / _FIRST_STEP) ** progress / len(sizes)
            for _ in range(chunk):
                value = self._backward(costs, sizes, self._agreement, self._rent, _NO_HISTORY)
                _climb(
                    self._program,
                    weights,
                    self._room,
                    self._choices,
                    (value[1] < value[0]).astype(np.uint8) * np.uint8(self._warm),
                    self._agreement,
                    self._rent,
                    *momenta,
                    step,
                )
            done += chunk

    def certify(self) -> tuple[float, Ranking]:
        """The bound that the present prices prove, and the same for every later state."""
        agreement = self._agreement.astype(np.float64)
        agreement -= agreement.mean(axis=2, keepdims=True)
        history = np.empty((len(self._costs), 5, len(self._sizes)))
        self._backward(self._costs, self._sizes, agreement, self._rent.astype(np.float64), history)
        history *= self._unit
        shift = np.cumsum(history[::-1, 4].sum(axis=1))[::-1]
        empty, holding = history[:, 0:4:2], history[:, 1:4:2]
        ranking = Ranking(empty.sum(axis=2) + shift[:, None], np.maximum(empty - holding, 0))
        return float(ranking.base[0, 0] - self._warm * ranking.worth[0, 0].sum()), ranking

    def _backward(
        self, costs: Reals, sizes: Reals, agreement: Reals, rent: Reals, history: Reals
    ) -> Reals:
        count = len(sizes)
        pairs = np.empty((len(rent), 4), costs.dtype)
        value = np.zeros((5, count), costs.dtype)
        value[1] = value[3] = _NEVER
        value[2] = costs[-1, DOWNLOAD] / count
        _share(costs, rent, self._room, count, pairs)
        _paths(costs, self._program, sizes, pairs, agreement, rent, value, self._choices, history)
        return value


_NO_HISTORY = np.empty((0, 5, 0), np.float32)


@compiled
def _share(costs: Reals, rent: Reals, room: float, count: int, pairs: Reals) -> None:
    """Each program's share of the cost of the pair 2 * previous + current, less its rent."""
    for task in range(len(pairs)):
        local, edge = costs[task, LOCAL], costs[task, EDGE]
        pairs[task, 0] = (local - room * rent[task, 0]) / count
        pairs[task, 1] = (costs[task, UPLOAD] + edge - room * rent[task, 1]) / count
        pairs[task, 2] = (costs[task, DOWNLOAD] + local - room * rent[task, 2]) / count
        pairs[task, 3] = (edge - room * rent[task, 3]) / count


@compiled
def _paths(
    costs: Reals,
    program: Ints,
    sizes: Reals,
    pairs: Reals,
    agreement: Reals,
    rent: Reals,
    value: Reals,
    choices: Choices,
    history: Reals,
) -> None:
    """All programs' shortest paths at once, backward. A held program stays until a hit.

    Rows 0 to 3 of `value` are the states 2 * at_edge + held, kept relative to state 0 so that
    float32 suffices; row 4 is what the last step took off. A choice has one bit per state for
    offloading, and bit 4 for keeping the program after an edge run.
    """
    count = len(sizes)
    for task in range(len(program), -1, -1):
        if task < len(program):
            own = program[task]
            keep = sizes[own] >= 0 and value[3, own] < value[2, own]
            after_edge = value[3, own] if keep else value[2, own]
            value[2, own] = after_edge + costs[task, MISS]
            value[3, own] = after_edge if sizes[own] >= 0 else _NEVER
            p0, p1, p2, p3 = pairs[task, 0], pairs[task, 1], pairs[task, 2], pairs[task, 3]
            r0, r1, r2, r3 = rent[task, 0], rent[task, 1], rent[task, 2], rent[task, 3]
            v0, v1, v2, v3, shift = value[0], value[1], value[2], value[3], value[4]
            on_edge, on_switch, choice = agreement[task, 0], agreement[task, 1], choices[task]
            for j in range(count):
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
                    (edge0 < local0)
                    + 2 * (edge1 < local1)
                    + 4 * (edge2 < local2)
                    + 8 * (edge3 < local3)
                )
            choice[own] += 16 * keep
        if len(history):
            for row in range(5):
                for j in range(count):
                    history[task, row, j] = value[row, j]


@compiled
def _climb(
    program: Ints,
    weights: NDArray[np.int32],
    room: float,
    choices: Choices,
    state: Choices,
    agreement: Singles,
    rent: Singles,
    agreement_momentum: Singles,
    rent_momentum: Singles,
    step: float,
) -> None:
    """Follow every program's path, and move the prices against disagreement and crowding."""
    count = len(weights)
    decay, rate = np.float32(_MOMENTUM), np.float32(step * (1 - _MOMENTUM))
    extra = _OWN_STEP * count
    moves = np.empty(count, np.uint8)
    for task in range(len(program)):
        own, choice = program[task], choices[task]
        was = now = both = load = load_was = load_now = load_both = np.int32(0)
        for j in range(count):
            before, held = np.int32(state[j] >> 1), np.int32(state[j] & 1)
            after = np.int32((np.int32(choice[j]) >> np.int32(state[j])) & 1)
            size = np.int32(held * weights[j])
            was, now, both = (
                np.int32(was + before),
                np.int32(now + after),
                np.int32(both + (before & after)),
            )
            load, load_was = np.int32(load + size), np.int32(load_was + size * before)
            load_now = np.int32(load_now + size * after)
            load_both = np.int32(load_both + size * (before & after))
            moves[j] = after + 2 * (before ^ after)
            state[j] = 2 * after + held
        if state[own] >= 2:
            state[own] = 2 + (choice[own] >> 4)

        users = (count - was - now + both, now - both, was - both, np.int64(both))
        loads = (
            load - load_was - load_now + load_both,
            load_now - load_both,
            load_was - load_both,
            np.int64(load_both),
        )
        for pair in range(4):
            crowding = (loads[pair] / _WEIGHT_UNIT - room * users[pair] / count) / max(room, 1.0)
            rent_momentum[task, pair] = (
                decay * rent_momentum[task, pair] + _RENT_STEP * rate * crowding
            )
            rent[task, pair] = max(rent[task, pair] + rent_momentum[task, pair], 0.0)

        for kind in range(2):
            total = now if kind == 0 else was + now - 2 * both
            own_move = (moves[own] >> kind) & 1
            mean = (total + extra * own_move) / (count + extra)
            prices, momentum = agreement[task, kind], agreement_momentum[task, kind]
            up, down = np.float32(rate * (1 - mean)), np.float32(-rate * mean)
            bit = np.uint8(1 + kind)
            for j in range(count):
                momentum[j] = decay * momentum[j] + (up if moves[j] & bit else down)
                prices[j] += momentum[j]
            push = rate * extra * (own_move - mean)
            momentum[own] += push
            prices[own] += push
