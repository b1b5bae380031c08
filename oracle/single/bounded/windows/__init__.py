"""A long trace is solved in windows, which are independent and share the processor's cores.

The windows' bounds add up to a bound, as `boundaries` explains. Each window's plan starts with an
empty cache. The plans are then joined, and hits across the boundaries are added where they fit.
"""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numba

from mec_gym import Instance, evaluate
from mec_gym.core.arrays import Ints
from oracle.core.clock import Deadline, now
from oracle.core.solution import Interrupted, Solution, scored
from oracle.single.bounded.windows.boundaries import WindowSpan, split_trace
from oracle.single.bounded.windows.subproblem import WindowSolution, cut_window, solve_window
from oracle.single.caching import pack_greedily
from oracle.single.offloading import best_offloading, constant_multiplier_bound

MAX_THREADS = 16
_JOINING = 10  # Joining the plans is allowed this many times as long as scoring one takes.

Progress = Callable[[int, int], None]
Solved = dict[int, WindowSolution]  # The key is the window's first task.


def solve_in_windows(
    instance: Instance, first: Solution, previous: Ints, deadline: Deadline, progress: Progress
) -> Solution:
    """Improve a first solution. A window that is not solved in time keeps its part of that."""
    started = now()
    offload, hit = first.plan.offload.copy(), evaluate(instance, first.plan).hit.copy()
    searching_s = deadline.left_s - _JOINING * (now() - started)
    if searching_s <= 0:
        return first
    searching, spans = deadline.within(searching_s), split_trace(instance, previous)
    solved: Solved = {}

    def joined() -> Solution:
        if not solved:
            return first
        for start, window in solved.items():
            tasks = slice(start, start + len(window.hit))
            offload[tasks], hit[tasks] = window.offload, window.hit
        plan, tec = best_offloading(instance, pack_greedily(instance, offload, hit))
        bound = max(first.lower_bound, _total_bound(instance, previous, spans, solved))
        return scored(instance, plan if tec < first.tec else first.plan, bound, "beam")

    try:
        _solve_all(instance, previous, spans, searching, solved, progress)
    except KeyboardInterrupt:
        raise Interrupted(joined()) from None
    return joined()


def _solve_all(
    instance: Instance,
    previous: Ints,
    spans: list[WindowSpan],
    deadline: Deadline,
    solved: Solved,
    progress: Progress,
) -> None:
    """Add each window's solution to `solved`.

    Under a limit, the windows get evenly spaced target times. A window whose target has passed is
    skipped, since a few windows that are solved well prove more than many that are rushed.
    """
    threads = min(numba.config.NUMBA_NUM_THREADS, MAX_THREADS)  # type: ignore[attr-defined]
    rounds = math.ceil(len(spans) / threads)
    targets = [deadline.share((index // threads + 1) / rounds) for index in range(len(spans))]

    def solve(span: WindowSpan, target: Deadline) -> WindowSolution | None:
        if target.passed:
            return None
        return solve_window(cut_window(instance, span, previous), target, deadline)

    progress(0, instance.num_tasks)
    with ThreadPoolExecutor(threads) as pool:
        try:
            for span, window in zip(spans, pool.map(solve, spans, targets), strict=True):
                if window:
                    solved[span.tasks.start] = window
                progress(span.tasks.stop, instance.num_tasks)
        finally:
            deadline.cancel()


def _total_bound(trace: Instance, previous: Ints, spans: list[WindowSpan], solved: Solved) -> float:
    """Return the best sum of one bound per window: its dual's, or the constant multiplier's.

    The second kind has no boundary terms, so a dual that follows it loses its starting multipliers.
    """
    after_constant = after_dual = 0.0
    for tasks, before, _ in spans:
        dual = solved[tasks.start].bound if tasks.start in solved else -math.inf
        constant = constant_multiplier_bound(trace, tasks, previous)
        after_constant, after_dual = (
            max(after_constant, after_dual) + constant,
            max(after_dual, after_constant - before.multipliers.sum()) + dual,
        )
    return max(after_constant, after_dual)
