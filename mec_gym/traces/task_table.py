"""A table with one row per task. The Azure Functions 2021 layout is one of these."""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mec_gym.base.arrays import Bools, Floats, Ints
from mec_gym.base.errors import InputError
from mec_gym.tables.dates import read_clock_durations, read_dates
from mec_gym.tables.numerals import looks_numeric, read_amounts, read_numbers
from mec_gym.tables.reading import Table
from mec_gym.traces import columns
from mec_gym.traces.channel import column_gains, find_channel
from mec_gym.traces.columns import Column, find, named_column, unit_of
from mec_gym.traces.options import Job
from mec_gym.traces.selection import Workload, select

KINDS = ("program", "time", "end_time", "input", "cycles", "duration")
_AZURE_2021 = ["app", "func", "endtimestamp", "duration"]


def read_tasks(table: Table, job: Job) -> Workload:
    """The selected tasks in start order."""
    job.record.read.append(f"{len(table.rows):,} rows of {table.name}")
    found = _find_roles(table, job)
    used = {column.position for column in found.values()}
    names, program = _programs(table, found["program"], job, used)
    values = _read_values(table, found, job, used)
    usable = _usable_rows(np.array([name != "" for name in names])[program], values, found, job)
    per_task = _per_task(values, job)
    if job.options.channel is None and (channel := find_channel(table, job)):
        with _optional("channel"):
            per_task["channel_gain"] = column_gains(table, *channel, job)
        used.add(channel[0].position)
    table.report_unused(used)

    workload = Workload(names, program, per_task).take(usable)
    if len(workload.program) == 0:
        return workload
    return select(_in_time_order(workload, found, job), job)


def _find_roles(table: Table, job: Job) -> dict[str, Column]:
    """The columns to read. Of two that say the same, the one that the user named wins."""
    found = {kind: column for kind in KINDS if (column := find(table, kind, job))}
    if "program" not in found:
        raise InputError(
            f"no column names the program; among {table.header[:20]}, "
            "choose one with --column program=NAME"
        )
    if [columns.key(name) for name in table.header] == _AZURE_2021:  # documented as seconds
        found = {kind: column._replace(unit="s") for kind, column in found.items()}
    for named, rival in (("duration", "cycles"), ("end_time", "time")):
        if named in job.options.columns and named in found and rival not in job.options.columns:
            found.pop(rival, None)
    if "time" in found:
        found.pop("end_time", None)
    if "cycles" in found and "end_time" not in found:
        found.pop("duration", None)
    return found


def _read_values(
    table: Table, found: dict[str, Column], job: Job, used: set[int]
) -> dict[str, Floats]:
    values: dict[str, Floats] = {}
    for kind, column in found.items():
        with _optional(kind):
            if kind in ("time", "end_time"):
                values[kind] = _times(table, column, kind, job, used)
            elif kind != "program":
                default = {"cycles": "cycles", "duration": "s"}.get(kind)
                values[kind], origin = read_quantity(table, column, kind, default, job)
                if kind == "duration":
                    origin += f" at {job.options.reference_cpu_hz / 1e9:g} GHz"
                job.record.measured.setdefault(
                    "input_bits" if kind == "input" else "cycles", origin
                )
    return values


def _usable_rows(
    usable: Bools, values: dict[str, Floats], found: dict[str, Column], job: Job
) -> Bools:
    """Of the rows with a program, those that lack no value."""
    job.record.leave_out("no program", np.count_nonzero(~usable))
    for kind, numbers in values.items():
        job.record.leave_out(
            f"no value for {found[kind].header!r}", np.isnan(numbers[usable]).sum()
        )
        usable &= ~np.isnan(numbers)
    return usable


def _per_task(values: dict[str, Floats], job: Job) -> dict[str, Floats]:
    if "duration" in values:
        values.setdefault("cycles", values["duration"] * job.options.reference_cpu_hz)
    if "end_time" in values:
        values["time"] = values["end_time"] - values.get("duration", 0)
    fields = {"input": "input_bits", "cycles": "cycles", "time": "time_s"}
    return {field: values[kind] for kind, field in fields.items() if kind in values}


@contextmanager
def _optional(role: str) -> Iterator[None]:
    """A column may have a usual name and yet mean something else."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{error}. --column {role}=- leaves the column out") from None


def read_quantity(
    table: Table, column: Column, role: str, default: str | None, job: Job
) -> tuple[Floats, str]:
    """A column in SI units, and a description of where it came from."""
    is_time = columns.NAMES[role][1] is columns.SECONDS
    if is_time and (clock := read_clock_durations(table, column.position)) is not None:
        job.consulted.add(f"--unit {role}")
        return clock, f"column {column.header!r}"
    factor, unit = unit_of(column, role, job, default)
    amounts = read_amounts(table, column.position)
    return amounts * factor, f"column {column.header!r} ({unit})"


def encode_names(cells: pa.ChunkedArray) -> tuple[list[str], Ints]:
    """The distinct names, and each row's index among them. Names stay text: 007 is not 7."""
    distinct = pc.unique(cells)
    number: dict[str, int] = {}
    merged = [number.setdefault(_plain(name), len(number)) for name in distinct.to_pylist()]
    return list(number), np.array(merged, np.int64)[pc.index_in(cells, distinct).to_numpy()]


def _plain(name: str) -> str:
    """Undo a spreadsheet's ="007" and the two ways of writing an accent."""
    return unicodedata.normalize("NFC", re.sub(r'^="(.*)"$', r"\1", name))


def _programs(table: Table, column: Column, job: Job, used: set[int]) -> tuple[list[str], Ints]:
    if job.options.by is None:
        job.record.measured["program"] = f"column {column.header!r}"
        return encode_names(table.cells(column.position))
    app, function = named_column(table, "app"), named_column(table, "func")
    function = named_column(table, "function") if function is None else function
    if app is None or function is None:
        raise InputError("--by needs the columns app and func; otherwise use --column program=NAME")
    if job.options.by == "app":
        job.record.measured["program"] = f"column {table.header[app]!r}"
        return encode_names(table.cells(app))
    used |= {app, function}
    job.record.measured["program"] = f"columns {table.header[app]!r} and {table.header[function]!r}"
    (apps, app_index), (functions, function_index) = map(
        encode_names, map(table.cells, (app, function))
    )
    pairs, program = np.unique(app_index * len(functions) + function_index, return_inverse=True)
    parts = ((apps[pair // len(functions)], functions[pair % len(functions)]) for pair in pairs)
    return ["/".join(part) if all(part) else "" for part in parts], program


def _times(table: Table, column: Column, role: str, job: Job, used: set[int]) -> Floats:
    if looks_numeric(table, column.position):
        factor, unit = unit_of(column, role, job, "s")
        job.record.measured["order"] = f"column {column.header!r} ({unit})"
        times = read_numbers(table, column.position) * factor
        if np.isinf(times).any():
            raise table.fault(column.position, np.isinf(times).argmax(), "must be finite")
        return times
    job.record.measured["order"] = f"column {column.header!r}"
    day = named_column(table, "date")
    if day is not None and day != column.position and _is_time_of_day(table, column.position):
        used.add(day)
        job.record.measured["order"] = f"columns {table.header[day]!r} and {column.header!r}"
        date = pc.replace_substring_regex(table.cells(day), " 00:00:00$", "")
        joined = pc.binary_join_element_wise(date, table.cells(column.position), " ")
        table.columns[column.position] = joined
    return read_dates(table, column.position)


def _is_time_of_day(table: Table, column: int) -> bool:
    return pc.any(pc.match_substring_regex(table.cells(column)[:100], r"^\d{1,2}:\d{2}")).as_py()


def _in_time_order(workload: Workload, found: dict[str, Column], job: Job) -> Workload:
    """Tasks with one time keep the file's order, which for a coarse clock is the true one."""
    times_s = workload.per_task.get("time_s")
    if times_s is None:
        job.record.measured["order"] = "the order of the rows"
        return workload
    if "end_time" in found and "duration" in found:
        job.record.measured["order"] += " less the duration"
    steps = np.diff(times_s)
    newest_first = (steps <= 0).all() and (steps < 0).any()
    order = np.arange(len(times_s))[::-1] if newest_first else np.argsort(times_s, kind="stable")
    if (steps < 0).any():
        job.record.note("the rows were sorted by start time")
    if ties := np.count_nonzero(np.diff(times_s[order]) == 0):
        kept = "reversed row order" if newest_first else "row order"
        job.record.note(f"{ties:,} task(s) share a start time with the one before, and keep {kept}")
    return workload.take(order)
