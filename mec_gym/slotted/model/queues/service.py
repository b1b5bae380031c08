"""How one resource serves the tasks that visit it.

Its visits stand in *lines*, and the first of each line is being served. A `fifo` resource has one
line. A `fair` one has a line for each user, and gives the lines equal shares.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mec_gym.core.arrays import Ints
from mec_gym.core.compiling import inlined

Records = NDArray[Any]
Record = Any  # one entry of `Records`, whose fields are attributes

NOBODY = -1


def record_type(**fields: type) -> np.dtype:
    """The type of a record with these fields."""
    return np.dtype((np.record, list(fields.items())))


# One task's stage at one resource. Its links to other visits hold their indexes, or NOBODY.
VISIT = record_type(
    task=np.int32,
    user=np.int32,
    load=np.int32,  # its index among the loads of all options
    resource=np.int32,
    behind=np.int32,  # the next in its line
    beside=np.int32,  # for the first of a line, the first of the next line
    last=np.int32,  # for the first of a line, the last of that line
    earlier=np.int32,  # the visit that joined the resource before it
    work=np.float64,  # the time that it needed alone when it joined
    work_left=np.float64,  # as of the resource's `updated`
    expires=np.float64,  # when it is dropped
    joined=np.float64,
    began=np.float64,  # infinite until it is served
    ended=np.float64,
)
RESOURCE = record_type(
    is_fair=np.int32,
    lines=np.int32,
    first=np.int32,  # the first visit of its first line
    latest=np.int32,  # the visit that joined last
    updated=np.float64,
)


@inlined
def rounding(now: float, whole_slots: bool) -> float:
    """Two times that differ by less than this are the same, apart from rounding errors."""
    return 1e-9 if whole_slots else 1e-12 * (1 + now)


@inlined
def in_whole_slots(time: float) -> float:
    """The number of slots that work of this length touches."""
    return max(np.ceil(time - rounding(0.0, True)), 1.0)


@inlined
def empty(resource: Record) -> None:
    """Forget the resource's visits."""
    resource.lines, resource.first, resource.latest, resource.updated = 0, NOBODY, NOBODY, 0.0


@inlined
def catch_up(resource: Record, visits: Records, now: float) -> None:
    """Do the work that is done until now. No visit may end sooner."""
    head = resource.first
    while head != NOBODY:
        visits[head].work_left -= (now - resource.updated) / resource.lines
        head = visits[head].beside
    resource.updated = now


@inlined
def join(resource: Record, visits: Records, index: int, now: float) -> None:
    """Put the visit at the end of its line."""
    catch_up(resource, visits, now)
    visit, head = visits[index], resource.first
    visit.joined, visit.began, visit.work_left, visit.behind = now, math.inf, visit.work, NOBODY
    visit.earlier, resource.latest = resource.latest, index
    while resource.is_fair and head != NOBODY and visits[head].user != visit.user:
        head = visits[head].beside
    if head == NOBODY:
        _add_line(resource, visits, index, index, now)
    else:
        visits[visits[head].last].behind = index
        visits[head].last = index


@inlined
def next_departure(resource: Record, visits: Records, whole_slots: bool) -> float:
    """When the next visit ends or is dropped, if no other joins. It is infinite without a visit."""
    soonest, head = math.inf, resource.first
    while head != NOBODY:
        needed = visits[head].work_left * resource.lines
        if whole_slots:
            needed = in_whole_slots(needed)
        soonest = min(soonest, resource.updated + needed, visits[head].expires)
        head = visits[head].beside
    return soonest


@inlined
def depart(resource: Record, visits: Records, now: float, whole_slots: bool, gone: Ints) -> int:
    """Remove the visits that are done or dropped now, list them in `gone`, and return their number.

    One that is done has no work left. One that expired while it waited is only removed when its
    turn comes, since it delays nobody.
    """
    catch_up(resource, visits, now)
    head, lines, count, tiny = resource.first, resource.lines, 0, 2 * rounding(now, whole_slots)
    resource.first, resource.lines = NOBODY, 0
    while head != NOBODY:
        beside, last = visits[head].beside, visits[head].last
        if visits[head].work_left * lines <= tiny:
            visits[head].work_left = 0.0
        while head != NOBODY and (
            visits[head].work_left == 0 or visits[head].expires <= now + tiny
        ):
            visits[head].ended = min(now, visits[head].expires)
            gone[count], count, head = head, count + 1, visits[head].behind
        if head != NOBODY:
            _add_line(resource, visits, head, last, now)
        head = beside
    return count


@inlined
def list_visits(resource: Record, visits: Records, out: Ints) -> int:
    """Write the resource's visits into `out`, line by line, and return their number."""
    count, head = 0, resource.first
    while head != NOBODY:
        index = head
        while index != NOBODY:
            out[count], count, index = index, count + 1, visits[index].behind
        head = visits[head].beside
    return count


@inlined
def _add_line(resource: Record, visits: Records, head: int, last: int, now: float) -> None:
    visit = visits[head]
    visit.began, visit.last, visit.beside = min(visit.began, now), last, resource.first
    resource.first = head
    resource.lines += 1
