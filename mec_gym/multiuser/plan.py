"""The plan of several users: a choice for each task, and what each server holds in each step."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, ClassVar, Protocol

import numpy as np
from numpy.typing import NDArray

from mec_gym.core.arrays import Bools, Ints, frozen
from mec_gym.core.checks import MAX_PROGRAMS, bits, whole
from mec_gym.core.errors import InputError
from mec_gym.core.files import FilePath
from mec_gym.core.models import Score
from mec_gym.core.text import write_csv

MAX_USERS, MAX_SERVERS = 10_000, 1_000
MAX_PLAN_CELLS = 1_000_000_000  # steps times servers times programs, a byte each
CACHE_CHANGES = Score("Cache changes", ",.1f", "Cache changes are entries per episode.", "changes")


class Named(Protocol):
    """The names of an instance's parts."""

    @property
    def users(self) -> tuple[str, ...]: ...
    @property
    def servers(self) -> tuple[str, ...]: ...
    @property
    def programs(self) -> tuple[str, ...]: ...


class Episode(Protocol):
    """What a plan needs to know of a network or a slotted instance. Arrays are (steps, U)."""

    @property
    def names(self) -> Named: ...
    @property
    def active(self) -> Bools: ...
    @property
    def program(self) -> Ints: ...


class MultiuserPlan:
    """What `NetworkPlan` and `SlottedPlan` share. Each is a frozen dataclass."""

    _STEP: ClassVar[str]  # what its model calls a step
    _CHOICE: ClassVar[str]  # its attribute of shape (steps, U)

    _bits: NDArray[np.uint8]  # `held`, with eight cells to a byte
    _shape: tuple[int, int, int]  # that of `held`

    def _set(self, choices: Ints, cache: Any) -> None:
        steps = len(choices)
        held = np.zeros((steps, 0, 0), np.bool_) if cache is None else _held_of(cache, self._STEP)
        if len(held) != steps:
            raise InputError(f"{self._CHOICE} has {steps} {self._STEP}s but cache has {len(held)}")
        vars(self).update(
            {self._CHOICE: frozen(choices)}, _bits=np.packbits(held), _shape=held.shape
        )

    @property
    def _choices(self) -> Ints:
        return getattr(self, self._CHOICE)

    @cached_property
    def held(self) -> Bools:
        """(steps, S, N) whether the server's cache has the program for the tasks of that step."""
        return frozen(self._unpacked())

    def _unpacked(self) -> Bools:
        """A copy of `held` that the plan does not keep."""
        cells = np.unpackbits(self._bits, count=math.prod(self._shape))
        return cells.view(np.bool_).reshape(self._shape)

    @cached_property
    def cache(self) -> tuple[tuple[tuple[int, ...], ...], ...]:
        """Per step and server, the sorted indexes of those programs."""
        return lists_of(self.held)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, MultiuserPlan)
            and self._CHOICE == other._CHOICE
            and np.array_equal(self._choices, other._choices)
            and np.array_equal(np.argwhere(self.held), np.argwhere(other.held))
        )

    def __hash__(self) -> int:
        return hash(self._choices.tobytes())

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._choices, self._unpacked())

    def __repr__(self) -> str:
        steps, users = self._choices.shape
        return f"<{type(self).__name__} of {steps} {self._STEP}s and {users} users>"


def check_shape(instance: Episode, choices: Ints, step: str, noun: str) -> None:
    """Refuse choices for other numbers of steps or users. The error calls the instance `noun`."""
    if choices.shape != instance.active.shape:
        (steps, users), wanted = choices.shape, " and ".join(map(str, instance.active.shape))
        raise InputError(
            f"the plan has {steps} {step}s and {users} users but the {noun} has {wanted}"
        )


def fitted_caches(instance: Episode, plan: MultiuserPlan, noun: str) -> Bools:
    """A copy of `held` in the instance's shape, if the plan is of that instance's size."""
    step, names = plan._STEP, instance.names
    check_shape(instance, plan._choices, step, noun)
    held, servers, programs = plan._unpacked(), len(names.servers), len(names.programs)
    if held.shape[1:] == (servers, programs):
        return held
    if held.shape[1] not in (0, servers):
        raise InputError(f"the plan has {held.shape[1]} servers but the {noun} has {servers}")
    for at, server, beyond in np.argwhere(held[..., programs:])[:1]:
        raise InputError(
            f"{step} {at}: server {names.servers[server]!r} holds program {programs + beyond}, "
            f"but the programs are numbered 0 to {programs - 1}"
        )
    fitted = np.zeros((len(held), servers, programs), np.bool_)
    fitted[:, : held.shape[1], : held.shape[2]] = held[..., :programs]
    return fitted


def save_tasks_csv(
    path: FilePath,
    instance: Episode,
    plan: MultiuserPlan,
    columns: Mapping[str, np.ndarray],
    server: Ints,
) -> None:
    """Write a row per task: its step, user and program, the `columns`, and what `server` held.

    Each array is (steps, U). Where `server` is -1, the last cell is empty.
    """
    names = instance.names

    def rows() -> Iterator[tuple[object, ...]]:
        for at, user in np.argwhere(instance.active).tolist():
            has_cache = server[at, user] >= 0 and plan.held.size
            held = plan.cache[at][server[at, user]] if has_cache else ()
            yield (
                *(at, names.users[user], names.programs[instance.program[at, user]]),
                *(values.item(at, user) for values in columns.values()),
                " | ".join(names.programs[program] for program in held),
            )

    write_csv(path, (plan._STEP, "user", "program", *columns, "cache"), rows())


def lists_of(held: Bools) -> tuple[tuple[tuple[int, ...], ...], ...]:
    """Per step and server, the indexes of the programs that are held."""
    return tuple(tuple(tuple(np.flatnonzero(row).tolist()) for row in caches) for caches in held)


def _held_of(cache: Any, step: str) -> Bools:
    """A plan's `cache` as flags by step, server and program."""
    if isinstance(cache, np.ndarray) and cache.ndim == 3:
        return bits("cache", cache, cache.shape)
    try:
        steps = [[list(programs) for programs in caches] for caches in cache]
    except TypeError:
        raise InputError(
            f"cache must hold a list of program indexes per {step} and server"
        ) from None
    if len(counts := {len(caches) for caches in steps}) > 1:
        raise InputError(f"cache must have a list for every server in every {step}, not {counts}")
    entries = [
        (at, server, whole(f"{step} {at}, server {server}: a program", program, 0, MAX_PROGRAMS))
        for at, caches in enumerate(steps)
        for server, programs in enumerate(caches)
        for program in programs
    ]
    where = np.array(entries, np.int64).reshape(-1, 3)
    shape = (len(steps), max(counts, default=0), int(where[:, 2].max(initial=-1)) + 1)
    whole(f"{step}s times servers times programs", math.prod(shape), 0, MAX_PLAN_CELLS)
    held = np.zeros(shape, np.bool_)
    held[tuple(where.T)] = True
    if np.count_nonzero(held) < len(where):
        raise InputError(
            "a cache lists a program twice; give bits as a NumPy array with three axes"
        )
    return held
