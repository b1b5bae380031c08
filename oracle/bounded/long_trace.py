"""A long trace in windows, which are independent and share the processor's cores.

The windows' bounds add up, since each may start with any cache. Their plans each start with
none, and are joined by adding the hits across the seams that there is room for.
"""

import itertools
import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np

from mec_gym import Instance, evaluate
from mec_gym.base.arrays import Bools, Ints, frozen
from mec_gym.model.costs import DOWNLOAD, UPLOAD
from oracle.bounded.window import Piece, cut_window, solve_window
from oracle.caching import pack_greedily
from oracle.clock import Deadline
from oracle.offloading import offloading_by_path, two_state_path
from oracle.reuse import cacheable
from oracle.solution import Interrupted, Solution, scored

TASKS_PER_HELD = 500  # a seam forgives a cacheful of misses, so a larger cache needs fewer seams
FEWEST_TASKS = 4_000
MOST_CELLS = 4_000_000  # a window's tasks times its programs; about 100 bytes each
MOST_THREADS = 16
_JOINING = 8  # takes about as long as this many evaluations

Progress = Callable[[int, int], None]


def solve_in_windows(
    instance: Instance, first: Solution, deadline: Deadline, progress: Progress
) -> Solution:
    """Improve on a first solution. A window that time does not reach keeps its part of that."""
    started = time.monotonic()
    draft = _Draft(instance, first)
    searching_s = deadline.left_s - _JOINING * (time.monotonic() - started)
    if searching_s <= 0:
        return first
    windows = split(instance)
    try:
        progress(0, instance.num_tasks)
        pieces = _solved(instance, windows, draft.first_use, deadline.within(searching_s))
        for tasks, piece in zip(windows, pieces, strict=True):
            draft.take(tasks, piece)
            progress(tasks.stop, instance.num_tasks)
    except KeyboardInterrupt:
        deadline.cancel()
        raise Interrupted(draft.joined(windows)) from None
    return draft.joined(windows)


def split(instance: Instance) -> list[slice]:
    """Windows of about one length, which suits the cache and is halved where memory needs it."""
    sizes = instance.sizes[cacheable(instance)]
    held = len(sizes) * min(1, instance.system.cache_limit / sizes.sum()) if sizes.any() else 0
    count = math.ceil(instance.num_tasks / max(FEWEST_TASKS, TASKS_PER_HELD * held))
    return list(_within_memory(instance.program, slice(0, instance.num_tasks), count))


def _within_memory(program: Ints, tasks: slice, count: int) -> Iterator[slice]:
    edges = np.linspace(tasks.start, tasks.stop, count + 1).astype(int).tolist()
    for part in itertools.starmap(slice, itertools.pairwise(edges)):
        cells = len(program[part]) * np.count_nonzero(np.bincount(program[part]))
        yield from [part] if cells <= MOST_CELLS else _within_memory(program, part, 2)


def _solved(
    instance: Instance, windows: list[slice], first_use: Ints, deadline: Deadline
) -> Iterator[Piece | None]:
    """Each window's piece, in order.

    Under a limit, a window has its turn in an even schedule. One whose turn was used up by those
    before it is passed over, since a few thorough windows prove more than many hasty ones.
    """
    threads = min(numba.config.NUMBA_NUM_THREADS, MOST_THREADS)  # type: ignore[attr-defined]
    rounds = math.ceil(len(windows) / threads)
    turns = [deadline.share((index // threads + 1) / rounds) for index in range(len(windows))]

    def solve(tasks: slice, turn: Deadline) -> Piece | None:
        if turn.passed:
            return None
        return solve_window(cut_window(instance, tasks, first_use), turn, deadline)

    with ThreadPoolExecutor(threads) as pool:
        try:
            yield from pool.map(solve, windows, turns)
        finally:
            deadline.cancel()


class _Draft:
    """The first solution, with the pieces that have replaced parts of it."""

    def __init__(self, instance: Instance, first: Solution) -> None:
        self._instance, self._first = instance, first
        self._offload: Bools = first.plan.offload.copy()
        self._hit: Bools = evaluate(instance, first.plan).hit.copy()
        self._bounds: dict[int, float] = {}
        self.first_use = np.full(instance.num_programs, instance.num_tasks)
        np.minimum.at(self.first_use, instance.program, np.arange(instance.num_tasks))

    def take(self, tasks: slice, piece: Piece | None) -> None:
        if piece:
            self._offload[tasks], self._hit[tasks] = piece.offload, piece.hit
            self._bounds[tasks.start] = piece.bound

    def joined(self, windows: list[slice]) -> Solution:
        instance, first = self._instance, self._first
        if not self._bounds:
            return first
        found = offloading_by_path(instance, pack_greedily(instance, self._offload, self._hit))
        best = min(first, found, key=lambda solution: solution.tec)
        bound = max(first.lower_bound, sum(map(self._bound, windows)))
        return scored(instance, best.plan, bound, "beam")

    def _bound(self, tasks: slice) -> float:
        """The priced bound, or the simple one: every task that could hit, does."""
        instance, program = self._instance, self._instance.program[tasks]
        costs = instance.costs.table[tasks.start : tasks.stop + 1].copy()
        costs[0, UPLOAD] = costs[-1, DOWNLOAD] = 0
        seen = self.first_use[program] < np.arange(tasks.start, tasks.stop)
        simple, _ = two_state_path(frozen(costs), seen & cacheable(instance)[program])
        return max(simple, self._bounds.get(tasks.start, 0.0))
