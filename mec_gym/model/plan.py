"""A plan: where each task runs and what the cache holds."""

import itertools
import reprlib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mec_gym.core.arrays import Bools, Ints, frozen
from mec_gym.core.checks import MAX_PROGRAMS, as_array, is_binary
from mec_gym.core.compiling import without_allocation
from mec_gym.core.errors import InputError
from mec_gym.model.instance import OneUser


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Plan:
    """The decisions a and X of the paper. `evaluate` says whether they are feasible.

    Args:
        offload: 0 or 1 per task.
        cache: Per task, the indexes of the programs held before it; or a boolean array of
            shape (M, N). By default nothing is ever held.

    Attributes:
        offload: (M,) bool.
        stays: (K, 3) int64 rows of (program, start, stop): the program is held before tasks
            start to stop - 1. This form stays small for long traces with many programs.

    >>> plan = Plan([1, 1, 0], [[], [2], [2]])
    >>> plan.stays.tolist(), plan.cache
    ([[2, 1, 3]], ((), (2,), (2,)))
    """

    offload: Bools
    stays: Ints

    def __init__(self, offload: ArrayLike, cache: Iterable[Iterable[int]] | None = None) -> None:
        flags = offload_flags(offload)
        stays = np.empty((0, 3), np.int64) if cache is None else _stays_of(cache, len(flags))
        self._set(flags, stays)

    @classmethod
    def from_stays(cls, offload: ArrayLike, stays: ArrayLike) -> "Plan":
        """Build a plan from rows of (program, start, stop), in any order."""
        rows = np.asarray(stays)
        if rows.size and (rows.dtype.kind not in "iu" or rows.shape[1:] != (3,)):
            raise InputError("stays must be rows of three integers: program, start and stop")
        plan = cls.__new__(cls)
        plan._set(offload_flags(offload), rows.astype(np.int64).reshape(-1, 3))
        return plan

    @classmethod
    def _of_separate_stays(cls, offload: Bools, stays: Ints) -> "Plan":
        """`from_stays` for a solver's own rows: in range, and no two touch or overlap."""
        plan, flags = cls.__new__(cls), offload.astype(np.bool_)
        vars(plan).update(offload=frozen(flags), stays=frozen(_in_order(stays, len(flags))))
        return plan

    @cached_property
    def cache(self) -> tuple[tuple[int, ...], ...]:
        """Per task, the sorted indexes of the programs held before it."""
        toggled: dict[int, set[int]] = {}
        for program, start, stop in self.stays.tolist():
            toggled.setdefault(start, set()).add(program)
            toggled.setdefault(stop, set()).add(program)
        held: tuple[int, ...] = ()
        caches = []
        for task in range(len(self.offload)):
            if task in toggled:
                held = tuple(sorted(toggled[task].symmetric_difference(held)))
            caches.append(held)
        return tuple(caches)

    def _set(self, offload: Bools, stays: Ints) -> None:
        program, start, stop = stays.T
        if np.count_nonzero((program < 0) | (program >= MAX_PROGRAMS)):
            raise InputError(f"a cached program's index must be from 0 to {MAX_PROGRAMS - 1:,}")
        if np.count_nonzero((start < 0) | (stop <= start) | (stop > len(offload))):
            raise InputError(f"each stay needs 0 <= start < stop <= {len(offload)}")
        object.__setattr__(self, "offload", frozen(offload))
        object.__setattr__(self, "stays", frozen(_merge(stays, len(offload))))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Plan):
            return False
        return all(map(np.array_equal, (self.offload, self.stays), (other.offload, other.stays)))

    def __hash__(self) -> int:
        return hash((self.offload.tobytes(), self.stays.tobytes()))

    def __reduce__(self) -> tuple[Any, ...]:
        return Plan.from_stays, (self.offload, self.stays)

    def __repr__(self) -> str:
        return f"<Plan of {len(self.offload)} tasks, {self.offload.sum()} offloaded>"


def offload_flags(offload: ArrayLike) -> Bools:
    """A checked copy of one 0 or 1 per task."""
    flags = as_array(offload)
    if flags.ndim != 1 or not is_binary(flags):
        raise InputError(f"offload must be one 0 or 1 per task, not {reprlib.repr(offload)}")
    return flags.astype(np.bool_)


def _stays_of(cache: Iterable[Iterable[int]], num_tasks: int) -> Ints:
    if isinstance(cache, np.ndarray) and cache.dtype == np.bool_ and cache.ndim == 2:
        length = len(cache)
        stays = _stays_of_flags(cache)
    else:
        try:
            rows = [list(row) for row in cache]
            program = np.array(list(itertools.chain.from_iterable(rows)))
        except (TypeError, ValueError):
            raise InputError("cache must hold one list of program indexes per task") from None
        if program.size and (program.dtype.kind not in "iu" or program.ndim != 1):
            raise InputError("cache must hold whole program indexes")
        length = len(rows)
        task = np.repeat(np.arange(length), [len(row) for row in rows])
        stays = np.column_stack([program, task, task + 1]).astype(np.int64)
    if length != num_tasks:
        raise InputError(f"offload has {num_tasks} tasks but cache has {length}")
    return stays


def _stays_of_flags(held: Bools) -> Ints:
    padded = np.zeros((held.shape[1], len(held) + 2), np.bool_)
    padded[:, 1:-1] = held.T
    program, change = (padded[:, 1:] != padded[:, :-1]).nonzero()
    return np.column_stack([program[::2], change[::2], change[1::2]]).astype(np.int64)


def _merge(stays: Ints, num_tasks: int) -> Ints:
    """Sort by program and start, joining stays that touch or overlap."""
    if len(stays) == 0:
        return stays
    ordered = _in_order(stays, num_tasks)
    return ordered[: _join(ordered)].copy()


def _in_order(stays: Ints, num_tasks: int) -> Ints:
    keys = stays[:, 0] * (num_tasks + 1) + stays[:, 1]
    return stays.take(keys.argsort(), axis=0)


@without_allocation
def _join(stays: Ints) -> int:
    """Join sorted stays in place, and return how many are left."""
    last = 0
    for row in range(1, len(stays)):
        program, start, stop = stays[row, 0], stays[row, 1], stays[row, 2]
        if program != stays[last, 0] or start > stays[last, 2]:
            last += 1
            stays[last, 0], stays[last, 1], stays[last, 2] = program, start, stop
        elif stop > stays[last, 2]:
            stays[last, 2] = stop
    return last + 1


def all_local(instance: OneUser) -> Plan:
    """Every task runs on the phone."""
    return Plan(np.zeros(instance.num_tasks))
