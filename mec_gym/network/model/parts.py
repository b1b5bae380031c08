"""A network's servers and users. Each checks what it can know of itself."""

import reprlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mec_gym.core.arrays import Floats, Ints, frozen
from mec_gym.core.checks import MAX_TASKS, column, number, whole
from mec_gym.core.errors import InputError
from mec_gym.model.instance import TASK_COLUMNS, Validated
from mec_gym.model.system import System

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
