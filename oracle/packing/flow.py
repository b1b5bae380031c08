"""The packing's linear relaxation, as a flow of least cost.

Each unit of room travels from before the first row to after the last. It crosses a row idle, at
no cost, or rides an interval and earns its share of the saving. Units are sent along successive
shortest paths, and the last distances give each row a price.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np

from mec_gym.base.arrays import Floats, Ints
from mec_gym.base.compiling import compiled
from oracle.clock import Deadline
from oracle.packing.types import Packing

UNITS_PER_SIZE = 8  # finer units give no better prices
FLOW_WORK = 1_000_000  # units times intervals; past it, the units grow up to the mean size


class Relaxation(NamedTuple):
    """What the flow gives."""

    share: Floats  # of each interval that is held
    price: Floats  # of a unit of size in each row


class _Graph(NamedTuple):
    """Node i lies before row i. Its arcs are those from offset[i] to offset[i + 1] - 1."""

    offset: Ints
    head: Ints
    cost: Floats
    room: Ints
    reverse: Ints


def relax(packing: Packing, deadline: Deadline) -> Relaxation | None:
    """The relaxation with sizes rounded to whole units; None if time runs out."""
    unit = _unit(packing)
    units, to_send = np.rint(packing.size / unit).astype(np.int64), round(packing.limit / unit)
    worth = _summable(packing.saving / np.where(units > 0, packing.size, np.inf))
    graph, arc_of = _graph(packing, units, worth, to_send)
    fall = np.zeros(packing.num_rows + 1)
    np.maximum.at(fall, packing.stop, worth)
    distance = -np.cumsum(fall)  # a first guess, against which no arc has a negative cost
    while to_send > 0:
        if deadline.passed:
            return None
        to_send -= _send(graph, _shortest_paths(graph, distance), to_send)
    share = np.where(units > 0, 1 - graph.room[arc_of] / np.maximum(units, 1), 1.0)
    return Relaxation(share, np.maximum(-np.diff(distance), 0.0))


def _unit(packing: Packing) -> float:
    """A power of two, so that small whole sizes need no rounding."""
    mean, affordable = packing.size.mean(), packing.limit * len(packing.size) / FLOW_WORK
    _, exponent = math.frexp(np.clip(affordable, mean / UNITS_PER_SIZE, mean))
    return math.ldexp(0.5, exponent)


def _summable(values: Floats) -> Floats:
    """The values, rounded so that their sums are exact and equal paths have equal lengths."""
    step = math.ulp(4 * values.sum())
    return np.rint(values / step) * step


def _graph(packing: Packing, units: Ints, worth: Floats, total: int) -> tuple[_Graph, Ints]:
    """The graph before any flow, and each interval's arc in it."""
    rows = np.arange(packing.num_rows)
    tail, head = np.append(packing.first, rows), np.append(packing.stop, rows + 1)
    cost = np.append(-worth, np.zeros(len(rows)))
    room = np.append(units, np.full(len(rows), total + 1))
    # The second half of the arcs undoes the first.
    tail, head = np.append(tail, head), np.append(head, tail)
    cost, room = np.append(cost, -cost), np.append(room, np.zeros_like(room))
    order = np.argsort(tail, kind="stable")
    place = np.argsort(order)
    reverse = np.roll(place, len(place) // 2)[order]
    offset = np.searchsorted(tail[order], np.arange(packing.num_rows + 2))
    return _Graph(offset, head[order], cost[order], room[order], reverse), place[: len(units)]


@compiled
def _shortest_paths(graph: _Graph, distance: Floats) -> Ints:
    """Update the distances from node 0 by Dijkstra, and return the last arc of each node's path."""
    growth, via = np.full(len(distance), np.inf), np.zeros(len(distance), np.int64)
    growth[0] = 0.0
    queue, ties = [(0.0, 0)], [(0.0, 0)]  # most arcs add nothing, and a stack is quicker
    while ties or queue:
        grown, node = ties.pop() if ties else heapq.heappop(queue)
        if grown > growth[node]:
            continue
        for arc in range(graph.offset[node], graph.offset[node + 1]):
            head = graph.head[arc]
            reached = grown + (graph.cost[arc] + distance[node] - distance[head])
            if graph.room[arc] > 0 and reached < growth[head]:
                growth[head], via[head] = reached, arc
                if reached == grown:
                    ties.append((reached, head))
                else:
                    heapq.heappush(queue, (reached, head))
    for node in range(len(distance)):
        distance[node] += growth[node]
    return via


@compiled
def _send(graph: _Graph, via: Ints, most: int) -> int:
    """Send as many units as the path to the last node has room for, and return how many."""
    node = len(via) - 1
    while node > 0:
        most = min(most, graph.room[via[node]])
        node = graph.head[graph.reverse[via[node]]]
    node = len(via) - 1
    while node > 0:
        back = graph.reverse[via[node]]
        graph.room[via[node]] -= most
        graph.room[back] += most
        node = graph.head[back]
    return most
