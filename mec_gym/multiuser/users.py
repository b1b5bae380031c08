"""Users and servers, and where they are. Each checks what it can know of itself.

An imported network keeps its positions in `source["map"]`. There, `sites_m` has a point for each
site, and `users_m` has a list for each user: one point per task, or one for all of them. The
network's own costs do not depend on them, but a slotted cost function may.
"""

import reprlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from mec_gym.core.arrays import Bools, Floats, Ints, frozen
from mec_gym.core.checks import MAX_TASKS, column, number, whole
from mec_gym.core.errors import InputError
from mec_gym.model.instance import TASK_COLUMNS, Program, Validated
from mec_gym.model.system import Hardware, System
from mec_gym.multiuser.plan import MAX_PLAN_CELLS, MAX_SERVERS, MAX_USERS

USER_COLUMNS = ("round", *TASK_COLUMNS, "cell")


@dataclass(frozen=True)
class Server(Validated):
    """An edge server, or a cloud if it is nobody's cell.

    Attributes:
        name: Any text.
        cache_capacity: C, in the unit of the programs' sizes.
        cpu_hz: f_0.
        backhaul_bps: The rate of its wire, to other servers and to the core network.
        installed: The indexes of programs that are always there, and take no room.
    """

    name: str
    cache_capacity: float = System.cache_capacity
    cpu_hz: float = System.server_cpu_hz
    backhaul_bps: float = 20e6
    installed: Sequence[int] = ()

    def __post_init__(self) -> None:
        who = _called("server", self.name)
        if not isinstance(self.installed, Iterable):
            raise InputError(f"{who}: installed must be a list of program indexes")
        checked = {
            key: number(f"{who}: {key}", getattr(self, key), above=key != "cache_capacity")
            for key in ("cache_capacity", "cpu_hz", "backhaul_bps")
        }
        installed = {whole(f"{who}: an installed program", each) for each in self.installed}
        self._set(checked | {"installed": tuple(sorted(installed))})


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class User(Validated):
    """A phone with its chain of M tasks, which may be empty. Lists become arrays.

    Attributes:
        name: Any text.
        round: (M,) int64, rising: the round of each task. In other rounds the user is idle.
        program, input_bits, cycles: (M,) as in `Instance`.
        cell: (M,) int64, the server whose radio the user is on.
        channel_gain: (M,) float64, the linear power gain to that cell.
        result_bits, result_channel_gain, result_cell: The same after the last round.
    """

    name: str
    round: Ints
    program: Ints
    input_bits: Floats
    cycles: Floats
    channel_gain: Floats
    cell: Ints
    result_bits: float
    result_channel_gain: float
    result_cell: int = 0

    def __post_init__(self) -> None:
        who = _called("user", self.name)
        self._set({"round": _rounds(who, self.round)})
        self._set({key: self._column(key) for key in USER_COLUMNS[1:]})
        gain = number(f"{who}: result.channel_gain", self.result_channel_gain, above=True)
        self._set(
            {
                "result_bits": number(f"{who}: result.bits", self.result_bits),
                "result_channel_gain": gain,
                "result_cell": whole(f"{who}: result.cell", self.result_cell),
            }
        )

    def at(self, task: int) -> str:
        """Names one of its tasks in an error."""
        return f"user {self.name!r}, round {self.round[task]}"

    def _column(self, key: str) -> Any:
        given, name = getattr(self, key), f"user {self.name!r}: tasks.{key}"
        if hasattr(given, "__len__") and len(given) != len(self.round):
            raise InputError(f"{name} has {len(given)} values for {len(self.round)} rounds")

        def entry(task: int) -> str:
            return f"{self.at(task)}: {key}"

        values = column(name, given, positive=key == "channel_gain", entry=entry)
        if key not in ("program", "cell"):
            return values
        if (stray := (values != np.floor(values)) | (values > MAX_TASKS)).any():
            task = int(stray.argmax())
            raise InputError(f"{entry(task)} {values[task]:g} is not an index")
        return frozen(values.astype(np.int64))

    def __eq__(self, other: object) -> bool:
        mine = self.__getstate__().items()
        return isinstance(other, User) and all(np.array_equal(v, vars(other)[k]) for k, v in mine)

    def __hash__(self) -> int:
        return hash((self.name, self.program.tobytes()))

    def __repr__(self) -> str:
        return f"<User {self.name!r} with {len(self.round)} tasks>"


def _called(kind: str, name: object) -> str:
    if not isinstance(name, str):
        raise InputError(f"a {kind}'s name must be text, not {reprlib.repr(name)}")
    return f"{kind} {name!r}"


def _rounds(who: str, given: Any) -> Ints:
    rounds = column(f"{who}: tasks.round", given)
    if (stray := (rounds != np.floor(rounds)) | (rounds >= MAX_TASKS)).any():
        first = rounds[stray.argmax()]
        raise InputError(f"{who}, round {first:g}: a round is a whole number below {MAX_TASKS:,}")
    if (early := np.diff(rounds) <= 0).any():
        before, now = rounds[early.argmax() :][:2].astype(np.int64)
        cause = (
            "it has two tasks in this round, and may have at most one"
            if np.count_nonzero(rounds == now) > 1
            else f"this task is listed after that of round {before}; list them in order"
        )
        raise InputError(f"{who}, round {now}: {cause}")
    return frozen(rounds.astype(np.int64))


class Grid(NamedTuple):
    """Every user's tasks by round, each (R + 1, U). An idle user's entries are zero.

    Row R holds the results, as tasks of no cycles that every user runs on the phone.
    """

    active: Bools
    program: Ints
    cell: Ints
    input_bits: Floats
    cycles: Floats
    channel_gain: Floats


@runtime_checkable
class Population(Protocol):
    """Users with their tasks, and their servers. The slotted model sees a `Network` as this."""

    @property
    def system(self) -> Hardware: ...
    @property
    def users(self) -> Sequence[User]: ...
    @property
    def servers(self) -> Sequence[Server]: ...
    @property
    def programs(self) -> Sequence[Program]: ...
    @property
    def num_rounds(self) -> int: ...
    @property
    def source(self) -> Mapping[str, Any]: ...
    @property
    def _grid(self) -> Grid: ...


def check_size(rounds: int, users: int, servers: int, programs: int) -> None:
    """Refuse a network past a limit, before anything is allocated for it."""
    whole("the number of users", users, 1, MAX_USERS)
    whole("the number of servers", servers, 1, MAX_SERVERS)
    whole("rounds times users", rounds * users, 1, MAX_TASKS)
    whole("servers times programs", servers * programs, 1, MAX_TASKS)
    whole("rounds times servers times programs", rounds * servers * programs, 1, MAX_PLAN_CELLS)


def as_map(sites: Floats, users: list[Floats]) -> dict[str, Any]:
    """The entry of `source`, to a centimetre."""
    paths = [points[:1] if (points == points[:1]).all() else points for points in users]
    return {
        "sites_m": sites.round(2).tolist(),
        "users_m": [each.round(2).tolist() for each in paths],
    }


def cut_map(network: Population, start: int, stop: int) -> dict[str, Any]:
    """The part of `source` that changes when only these rounds are kept."""
    try:
        sites, paths = _points(network)
    except InputError:
        return {}
    kept = (slice(*np.searchsorted(user.round, [start, stop])) for user in network.users)
    return {"map": as_map(sites, [path[part] for path, part in zip(paths, kept, strict=True)])}


def distances_m(network: Population) -> Floats:
    """(R, U, S) from each task to each server. A cloud has no place, and is infinitely far."""
    sites, paths = _points(network)
    points = np.zeros((network.num_rounds, len(network.users), 1, 2))
    for index, (user, path) in enumerate(zip(network.users, paths, strict=True)):
        points[user.round, index, 0] = path
    clouds = ((0, 0), (0, 0), (0, len(network.servers) - len(sites)))
    return np.pad(np.linalg.norm(points - sites, axis=-1), clouds, constant_values=np.inf)


def _points(network: Population) -> tuple[Floats, list[Floats]]:
    """The sites' points, and for each user those of its tasks."""
    try:
        entry = network.source["map"]
        sites = np.array(entry["sites_m"], np.float64).reshape(-1, 2)[: len(network.servers)]
        return sites, [
            np.broadcast_to(np.array(path, np.float64).reshape(-1, 2), (len(user.round), 2))
            for user, path in zip(network.users, entry["users_m"], strict=True)
        ]
    except (KeyError, TypeError, ValueError):
        raise InputError(
            "this network keeps no positions, so it has no distances; import it again with --sites "
            "or --positions, and with sites that do not move"
        ) from None
