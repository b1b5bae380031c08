"""What an import was asked to do, and its record of what it did."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from mec_gym.base.checks import number, one_of, whole
from mec_gym.base.errors import InputError

ROLES = (
    *("program", "time", "end_time", "input", "cycles", "duration", "channel"),
    *("name", "size", "upload", "generation"),
)


@dataclass(frozen=True, kw_only=True)
class Options:
    """The reading and selection options of `import_trace`, which describes them."""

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
    encoding: str | None
    delimiter: str | None
    decimal: str | None
    date_order: str | None
    sheet: str | None
    header_row: int | None
    consulted: set[str] = field(default_factory=set)  # the columns and units that had a use

    def __post_init__(self) -> None:
        for role in (*self.columns, *self.units):
            one_of("role", role, ROLES)
        for name, known in (
            ("by", ["app", "function"]),
            ("decimal", [".", ","]),
            ("date_order", ["day-first", "month-first", "year-first"]),
        ):
            if getattr(self, name) is not None:
                one_of(f"value of {name}", getattr(self, name), known)
        for name in ("reference_cpu_hz", "channel_bandwidth_hz", "start_s", "stop_s"):
            if getattr(self, name) is not None:
                number(name, getattr(self, name), above=name != "start_s")
        for name, least in (("top", 1), ("skip", 0), ("limit", 1), ("header_row", 0)):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, whole(name, getattr(self, name), least))
        if self.delimiter in ("tab", r"\t"):
            object.__setattr__(self, "delimiter", "\t")
        if self.delimiter is not None and self.delimiter not in tuple(",;\t|: "):
            raise InputError("delimiter must be one of , ; | : a space, or the word tab")

    def check_all_used(self) -> None:
        """Refuse a column or unit that was given for a role that nothing played."""
        given = [f"--column {role}" for role in self.columns] + [
            f"--unit {role}" for role in self.units
        ]
        if idle := [option for option in given if option not in self.consulted]:
            raise InputError(f"{idle[0]}=... has no effect, since no such column is read")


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
