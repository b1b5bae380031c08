"""Offloading for fixed caching by the segment decomposition of section V."""

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mec_gym import Instance, Plan
from mec_gym.core.arrays import Bools, Floats
from mec_gym.model.costs import TaskCosts
from oracle.core.clock import Deadline
from oracle.core.ilp import IlpModel
from oracle.core.solution import Solution, scored
from oracle.ilp import Objective
from oracle.single.offloading import placement_terms, simple_bound

Climb = tuple[float, int, int]  # a segment's cost, and the tasks start to stop - 1 at the edge
Cases = dict[tuple[int, int], Climb]  # by where the tasks on either side run
Segments = dict[tuple[int, int], Cases]  # by those two tasks


def offloading_by_segments(
    instance: Instance, placement: Plan, deadline: Deadline, solver: str
) -> Solution:
    """Solve each cached segment for its four boundary cases, and the rest as a reduced ILP.

    The case analysis assumes that a cached task is cheaper on the edge. One that is not keeps
    its own variable, like an uncached task.
    """
    cached, forced = placement_terms(instance, placement)
    costs = instance.costs  # with the cache fixed, a miss is part of the edge run
    costs = replace(costs, edge=costs.edge + ~cached * costs.miss, miss=np.zeros_like(costs.miss))

    def formulate(costs: TaskCosts) -> tuple[IlpModel, Callable[[Floats], Plan]]:
        model = IlpModel(deadline=deadline)
        at_edge = _add_free_tasks(model, costs, cached, forced)
        segments = _link_free_tasks(model, costs, at_edge)

        def read(values: Floats) -> Plan:
            offload = _read_offloading(values, at_edge, segments) | forced
            return Plan.from_stays(offload, placement.stays)

        return model, read

    start = Plan.from_stays(forced, placement.stays)
    plan, bound, _ = Objective.of(costs, forced).minimize(instance, formulate, start, solver)
    return scored(instance, plan, max(bound, simple_bound(instance)), "segments")


def _read_offloading(values: Floats, at_edge: dict[int, int], segments: Segments) -> Bools:
    offload = np.zeros(max(at_edge) + 1, np.bool_)
    offload[list(at_edge)] = values[list(at_edge.values())] > 0.5
    for (before, after), cases in segments.items():
        _, start, stop = cases[int(offload[before]), int(offload[after])]
        offload[start:stop] = True
    return offload[:-1]


def _add_free_tasks(
    model: IlpModel, costs: TaskCosts, cached: Bools, forced: Bools
) -> dict[int, int]:
    """Add a_i for each task outside the segments, and for the result; return them by task."""
    free = np.flatnonzero(~cached | (costs.edge > costs.local)).tolist()
    model.offset += costs.local[free].sum()
    extra = costs.edge - costs.local
    at_edge = {task: model.variable(f"a_{task}", extra[task]) for task in free}
    at_edge[len(cached)] = model.variable(f"a_{len(cached)}", upper=0)
    model.costs[at_edge[0]] += costs.upload[0]
    for task in np.flatnonzero(forced).tolist():
        model.require([(at_edge[task], 1)], 1, equal=True)
    return at_edge


def _link_free_tasks(model: IlpModel, costs: TaskCosts, at_edge: dict[int, int]) -> Segments:
    """Add the cost between each free task and the next; return the segments that lie there."""
    segments = {}
    for before, after in itertools.pairwise(at_edge):
        ends = at_edge[before], at_edge[after]
        if after == before + 1:
            _add_transfer(model, after, ends, costs)
        else:
            segments[before, after] = segment_cases(costs, before, after)
            _add_segment(model, after, ends, segments[before, after])
    return segments


def _add_transfer(model: IlpModel, task: int, ends: tuple[int, int], costs: TaskCosts) -> None:
    first, last = ends
    upload, download = _upload(costs, task), costs.download[task]
    model.costs[first] += download
    model.costs[last] += upload
    model.product(f"b_{task}", -upload - download, first, last, averaged=True)


def _add_segment(model: IlpModel, task: int, ends: tuple[int, int], cases: Cases) -> None:
    first, last = ends
    v1, v2, v3, v4 = (cases[sides][0] for sides in ((1, 1), (0, 1), (1, 0), (0, 0)))
    last_is_local = model.variable(f"ahat_{task}", v4)
    model.require([(last, 1), (last_is_local, 1)], 1, equal=True)
    model.costs[first] += v1 + v3
    model.costs[last] += v2
    model.product(f"qhat_{task}", -v1 - v4, first, last_is_local, averaged=True)
    model.product(f"q_{task}", -v2 - v3, first, last, averaged=True)


def segment_cases(costs: TaskCosts, before: int, after: int) -> Cases:
    """v_k for each (a_before, a_after), for the cached tasks strictly between the two.

    In cases 2 and 3 the switch may also fall on task `after`, which the paper's ranges omit.
    """
    first = before + 1
    all_local = costs.local[first:after].sum()
    saved = np.append(0, np.cumsum(costs.local[first:after] - costs.edge[first:after]))
    rise = np.append(costs.upload[first:after], _upload(costs, after)) + saved
    fall = costs.download[first : after + 1] - saved
    up, down = int(rise.argmin()), int(fall.argmin())
    climbs = np.minimum.accumulate(rise[:-1]) + fall[1:]
    climb_down = 1 + int(climbs.argmin())
    climb_up = int(rise[:climb_down].argmin())
    one_climb = (all_local + climbs.min(), first + climb_up, first + climb_down)
    return {
        (1, 1): (all_local - saved[-1], first, after),
        (0, 1): (all_local + rise[up] - saved[-1], first + up, after),
        (1, 0): (all_local + fall[down], first, first + down),
        (0, 0): min((all_local, first, first), one_climb),
    }


def _upload(costs: TaskCosts, task: int) -> float:
    """The result, task M, is never uploaded."""
    return float(costs.upload[task]) if task < len(costs.upload) else 0.0
