"""Which column plays which role, and in what unit."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from mec_gym.base.errors import InputError, unknown
from mec_gym.tables.dialect import Recogniser
from mec_gym.tables.reading import Table
from mec_gym.traces.options import Job


def _spelt(table: Mapping[str, float]) -> dict[str, float]:
    return {name: factor for names, factor in table.items() for name in names.split()}


SECONDS = _spelt(
    {
        "s sec secs second seconds": 1,
        "ms msec millis milliseconds": 1e-3,
        "us \u03bcs usec micros microseconds": 1e-6,
        "ns nanos nanoseconds": 1e-9,
        "min mins minutes": 60,
        "h hr hours": 3600,
        "days": 86_400,
    }
)
BITS = _spelt(
    {
        "bit bits": 1,
        "kbit kbits kilobits": 1e3,
        "mbit mbits megabits": 1e6,
        "gbit gbits gigabits": 1e9,
        "b byte bytes": 8,
        "kb kbyte kbytes kilobytes": 8e3,
        "mb mbyte mbytes megabytes": 8e6,
        "gb gbyte gbytes gigabytes": 8e9,
        "kib": 8 * 2**10,
        "mib": 8 * 2**20,
        "gib": 8 * 2**30,
    }
)
CYCLES = _spelt(
    {
        "cycles": 1,
        "k kcycles kilocycles": 1e3,
        "m mcycles megacycles million millions": 1e6,
        "g gcycles gigacycles": 1e9,
    }
)
BITS_PER_S = _spelt(
    {"bps bits": 1, "kbps kbits": 1e3, "mbps mbits": 1e6, "gbps gbits": 1e9}
)  # "Mbit/s" loses its slash

# Per role: its names in order of preference, in lower case without spaces, and its units.
_PROGRAM = (
    "program programme programname programid service servicename serviceid app appname appid "
    "application applicationname function functionname functionid func tasktype jobtype type"
)
NAMES: dict[str, tuple[str, Mapping[str, float]]] = {
    "program": (_PROGRAM, {}),
    "time": (
        "starttime start starttimestamp startedat arrivaltime arrival submittime timestamp "
        "timestamputc datetime time timeutc ts t date",
        SECONDS,
    ),
    "end_time": ("endtimestamp endtime end finishtime", SECONDS),
    "input": ("input inputsize inputdata datasize data payload payloadsize requestsize size", BITS),
    "cycles": ("cycles cpucycles workload", CYCLES),
    "duration": ("duration executiontime exectime runtime cputime elapsed elapsedtime", SECONDS),
    "name": (f"name {_PROGRAM}", {}),
    "size": ("size programsize cachesize memory memorysize", BITS),
    "upload": ("upload uploadsize codesize code packagesize", BITS),
    "generation": ("generation generationtime coldstart coldstarttime buildtime startup", SECONDS),
    # The kinds of channel reading, which all serve the role "channel".
    "gain": ("channelgain gain inputh h channel", {"linear": 1, "db": 1}),
    "snr": ("snr sinr uplinksnr", {"linear": 1, "db": 1}),
    "rsrp": ("rsrp", {"dbm": 1}),
    "throughput": ("throughput uplinkthroughput datarate bitrate rate", BITS_PER_S),
}
NO_COLUMN = "-"


class Column(NamedTuple):
    """A column that was found."""

    position: int
    header: str
    unit: str | None  # as the header gives it


def key(header: str) -> str:
    """The header without case, spacing or punctuation."""
    return re.sub(r"[\W_]+", "", header.casefold())


def unit_in(header: str, kind: str) -> tuple[int, str | None] | None:
    """If the header names this kind: the name's rank, and the unit that follows it."""
    names, units = NAMES[kind]
    text = key(header)
    for rank, name in enumerate(names.split()):
        rest = text.removeprefix(name)
        if text == name or (rest != text and len(name) > 2 and rest.removeprefix("in") in units):
            return rank, rest.removeprefix("in") or None
        bracket = re.fullmatch(r"(.*?)[(\[](.+)[)\]]\s*", header)
        if units and bracket and key(bracket[1]) == name:
            return rank, key(bracket[2])
    is_bare_unit = kind in ("input", "cycles") and text in units and len(text) > 3
    return (len(names), text) if is_bare_unit else None


def recogniser(kinds: Iterable[str], named: Iterable[str] = ()) -> Recogniser:
    """Knows the usual headers of these kinds, and gives more weight to those named."""
    kinds, keys = tuple(kinds), {key(name) for name in named if not name.isdigit()} - {""}

    def strength(cell: str) -> int:
        if len(cell) > 100 or cell.isdigit():
            return 0
        return 10 if key(cell) in keys else any(unit_in(cell, kind) for kind in kinds)

    return strength


def named_column(table: Table, name: str) -> int | None:
    """The column with this header, or failing that this number, counted from 1."""
    matches = [index for index, header in enumerate(table.header) if header == name]
    matches = matches or [i for i, header in enumerate(table.header) if key(header) == key(name)]
    if len(matches) > 1:
        raise InputError(f"{len(matches)} columns are called {name!r}; rename all but one")
    if not matches and name.isdecimal() and len(name) < 9 and 1 <= int(name) <= len(table.header):
        return int(name) - 1
    return matches[0] if matches else None


def find(table: Table, kind: str, job: Job) -> Column | None:
    """The column that the options name for this role, or else the best of the usual names."""
    job.consulted.add(f"--column {kind}")
    if job.options.columns.get(kind) == NO_COLUMN:
        return None
    if kind in job.options.columns:
        return chosen_column(table, job.options.columns[kind], NAMES[kind][1])
    taken = {key(name) for name in job.options.columns.values()}
    found = sorted(
        (match[0], index, match[1] or "")
        for index, header in enumerate(table.header)
        if key(header) not in taken and (match := unit_in(header, kind))
    )
    if len(found) > 1 and found[0][0] == found[1][0]:
        rivals = " and ".join(repr(table.header[index]) for _, index, _ in found[:2])
        role = kind if kind not in ("gain", "snr", "rsrp", "throughput") else "channel"
        raise InputError(f"{rivals} could both be the {role}; choose with --column {role}=NAME")
    return Column(found[0][1], table.header[found[0][1]], found[0][2] or None) if found else None


def chosen_column(table: Table, name: str, units: Mapping[str, float]) -> Column:
    """A column that the user named, with the unit that its header ends in."""
    position = named_column(table, name)
    if position is None:
        raise unknown("column", name, table.header[:30])
    header = table.header[position]
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z]{1,})", " ", header).casefold())
    endings = ("".join(words[-2:]), "".join(words[-1:]))
    return Column(position, header, next((unit for unit in endings if unit in units), None))


def unit_of(column: Column, role: str, job: Job, default: str | None) -> tuple[float, str]:
    """The factor to SI and the unit's name: from the options, the header, or the default."""
    units = NAMES[role][1]
    choices = ", ".join({factor: name for name, factor in reversed(list(units.items()))}.values())
    stated = job.options.units.get(role)
    job.consulted.add(f"--unit {role}")
    unit = key(stated) if stated is not None else column.unit or default
    if unit == "mb" and role != "size" and "Mb" in (stated or column.header):
        raise InputError(
            f"column {column.header!r}: Mb may mean megabits or megabytes; "
            f"give --unit {role}=mbit or --unit {role}=mb"
        )
    if unit is None or unit not in units:
        cause = "has no unit" if unit is None else f"has the unknown unit {unit!r}"
        raise InputError(
            f"column {column.header!r} {cause}; give --unit {role}=UNIT, one of {choices}"
        )
    name = {"b": "bytes", "kb": "kilobytes", "mb": "megabytes", "gb": "gigabytes"}.get(unit, unit)
    return units[unit], name if stated or column.unit or unit == "cycles" else f"{unit}, assumed"
