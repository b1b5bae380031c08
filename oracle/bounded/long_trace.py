"""A long trace in windows, which are independent and share the processor's cores.

The windows' bounds add up, with tolls at the seams. Their plans each start with an empty
cache, and are joined by adding the hits across the seams that there is room for.
"""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numba

from mec_gym import Instance, evaluate
from mec_gym.base.arrays import Bools, Ints
from oracle.bounded.flat_rent import flat_rent_bound
from oracle.bounded.seams import Stretch, split
from oracle.bounded.window import Piece, cut_window, solve_window
from oracle.caching import pack_greedily
from oracle.clock import Deadline, now
from oracle.offloading import best_offloading
from oracle.solution import Interrupted, Solution, scored

MOST_THREADS = 16
_JOINING = 10  # times as long as scoring a plan takes, is kept back from a time limit

Progress = Callable[[int, int], None]


def solve_in_windows(
    instance: Instance, first: Solution, previous: Ints, deadline: Deadline, progress: Progress
) -> Solution:
    """Improve on a first solution. A window that time does not reach keeps its part of that.

    `previous` is every task's previous use.
    """
    started = now()
    draft = _Draft(instance, first, previous)
    searching_s = deadline.left_s - _JOINING * (now() - started)
    if searching_s <= 0:
        return first
    searching = deadline.within(searching_s)
    stretches = split(instance, previous)
    try:
        _search(draft, stretches, searching, progress)
    except KeyboardInterrupt:
        raise Interrupted(draft.joined(stretches)) from None
    return draft.joined(stretches)


def _search(
    draft: "_Draft", stretches: list[Stretch], deadline: Deadline, progress: Progress
) -> None:
    """Hand the draft each window's piece.

    Under a limit, each window has its turn in an even schedule. One whose turn was used up by those
    before it is passed over, since a few thorough windows prove more than many hasty ones.
    """
    instance = draft.instance
    threads = min(numba.config.NUMBA_NUM_THREADS, MOST_THREADS)  # type: ignore[attr-defined]
    rounds = math.ceil(len(stretches) / threads)
    turns = [deadline.share((index // threads + 1) / rounds) for index in range(len(stretches))]

    def solve(stretch: Stretch, turn: Deadline) -> Piece | None:
        if turn.passed:
            return None
        return solve_window(cut_window(instance, stretch, draft.previous), turn, deadline)

    progress(0, instance.num_tasks)
    with ThreadPoolExecutor(threads) as pool:
        try:
            for stretch, piece in zip(stretches, pool.map(solve, stretches, turns), strict=True):
                if piece:
                    draft.take(stretch.tasks, piece)
                progress(stretch.tasks.stop, instance.num_tasks)
        finally:
            deadline.cancel()


class _Draft:
    """The first solution, with the pieces that have replaced parts of it."""

    def __init__(self, instance: Instance, first: Solution, previous: Ints) -> None:
        self.instance, self.previous, self._first = instance, previous, first
        self._offload: Bools = first.plan.offload.copy()
        self._hit: Bools = evaluate(instance, first.plan).hit.copy()
        self._bounds: dict[int, float] = {}

    def take(self, tasks: slice, piece: Piece) -> None:
        self._offload[tasks], self._hit[tasks] = piece.offload, piece.hit
        self._bounds[tasks.start] = piece.bound

    def joined(self, stretches: list[Stretch]) -> Solution:
        instance, first = self.instance, self._first
        if not self._bounds:
            return first
        plan, tec = best_offloading(instance, pack_greedily(instance, self._offload, self._hit))
        bound = max(first.lower_bound, self._bound(stretches))
        return scored(instance, plan if tec < first.tec else first.plan, bound, "beam")

    def _bound(self, stretches: list[Stretch]) -> float:
        """The best sum of one bound per window, priced or at a flat rent.

        A flat rent knows of no tolls, so those that a priced window pays after it come off.
        """
        after_flat = after_priced = 0.0
        for tasks, before, _ in stretches:
            paying = max(after_priced, after_flat - before.tolls.sum())
            flat = flat_rent_bound(self.instance, tasks, self.previous)
            after_flat = max(after_flat, after_priced) + flat
            after_priced = paying + self._bounds.get(tasks.start, -math.inf)
        return max(after_flat, after_priced)
