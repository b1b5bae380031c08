"""What an import was asked to do, and its record of what it did."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from mec_gym.base.checks import number, one_of, whole
from mec_gym.base.errors import InputError
from mec_gym.base.files import FilePath
from mec_gym.scenarios.scenario import Scenario
from mec_gym.tables.decoding import read_unpacked
from mec_gym.tables.dialect import Dialect, Recogniser, Source

ROLES = (
    *("program", "time", "end_time", "input", "cycles", "duration", "channel"),
    *("name", "size", "upload", "generation"),
)


@dataclass(frozen=True, kw_only=True)
class Options(Dialect):
    """The files and options of `import_trace`, which describes them."""

    path: FilePath
    channel: FilePath | None
    programs: FilePath | None
    durations: FilePath | None
    memory: FilePath | None
    columns: Mapping[str, str]
    units: Mapping[str, str]
    by: str | None
    reference_cpu_hz: float
    channel_bandwidth_hz: float | None
    start_s: float | None
    stop_s: float | None
    top: int | None
    skip: int
    limit: int | None

    def __post_init__(self) -> None:
        super().__post_init__()
        named = {role: str(name) for role, name in (self.columns or {}).items()}
        object.__setattr__(self, "columns", named)
        object.__setattr__(self, "units", dict(self.units or {}))
        for role in (*self.columns, *self.units):
            one_of("role", role, ROLES)
        if self.by is not None:
            one_of("value of by", self.by, ["app", "function"])
        for name in ("reference_cpu_hz", "channel_bandwidth_hz", "start_s", "stop_s"):
            if getattr(self, name) is not None:
                number(name, getattr(self, name), above=name != "start_s")
        for name, least in (("top", 1), ("skip", 0), ("limit", 1)):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, whole(name, getattr(self, name), least))


def options_among(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a function's arguments that are fields of `Options`."""
    return {each.name: arguments[each.name] for each in fields(Options) if each.name in arguments}


@dataclass
class Record:
    """Everything that an import left out, measured, drew or assumed."""

    read: list[str] = field(default_factory=list)
    left_out: dict[str, int] = field(default_factory=dict)
    measured: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def leave_out(self, reason: str, count: object) -> None:
        """Count rows or calls that do not become tasks."""
        if count:
            self.left_out[reason] = self.left_out.get(reason, 0) + int(count)  # type: ignore[call-overload]

    def note(self, text: str) -> None:
        """Say something once."""
        if text not in self.notes:
            self.notes.append(text)


@dataclass(frozen=True)
class Job:
    """One import under way."""

    options: Options
    scenario: Scenario
    seed: int
    record: Record = field(default_factory=Record)
    consulted: set[str] = field(default_factory=set)  # the columns and units that had a use

    def open(self, path: FilePath, recognises: Recogniser, is_trace: bool = False) -> Source:
        """One of the import's files. Only the trace has its header's row given."""
        dialect = self.options if is_trace else replace(self.options, header_row=None)
        return Source(Path(path).name, read_unpacked(path), dialect, recognises, self.record.note)

    def check_all_used(self) -> None:
        """Refuse a column or unit that was given for a role that nothing played."""
        given = [f"--column {role}" for role in self.options.columns]
        given += [f"--unit {role}" for role in self.options.units]
        if idle := [option for option in given if option not in self.consulted]:
            raise InputError(f"{idle[0]}=... has no effect, since no such column is read")
