"""The Azure Functions 2019 layout: calls per function and minute, with durations and memory."""

import re

import numpy as np
import pandas as pd

from mec_gym.base.arrays import Floats, Ints
from mec_gym.base.checks import MAX_TASKS
from mec_gym.base.errors import InputError
from mec_gym.base.files import FilePath, about
from mec_gym.base.streams import Stream, next_seeds, uniform
from mec_gym.tables.numerals import read_amounts, read_numbers
from mec_gym.tables.reading import Table, read_table
from mec_gym.traces.columns import key, named_column, recogniser
from mec_gym.traces.options import Job
from mec_gym.traces.selection import Workload, in_window, most_frequent

KEYS = ("HashApp", "HashFunction")


def is_azure2019(table: Table) -> bool:
    """Whether the table has this layout's keys."""
    return named_column(table, "HashFunction") is not None


def read_calls(table: Table, job: Job) -> Workload:
    """Expand the selected minutes into tasks. The order within a minute is drawn from the seed."""
    minutes, functions = _minute_columns(table), _sorted_functions(table)
    by = "HashApp" if job.options.by == "app" else "HashFunction"
    names, program = _programs(functions, by)
    counts, numbers = _counts_in_window(table, minutes, functions.index.to_numpy(), job)
    if (top := job.options.top) is not None:
        calls = np.bincount(program, counts.sum(axis=0), len(names))
        popular = most_frequent(calls, names, top)[program]
        job.record.leave_out(f"not among the top {top} programs", counts[:, ~popular].sum())
        counts[:, ~popular] = 0
    called = _expand(counts, numbers, job)
    job.record.measured["program"] = f"column {by!r}"
    job.record.note("the order of calls within each minute was drawn from the seed")

    per_task, per_program = {}, {}
    if job.options.durations is not None:
        per_task["cycles"] = _cycles(functions, job.options.durations, job)[called]
    if job.options.memory is not None:
        per_program["size"] = _sizes(functions, program, job.options.memory, job)
    return Workload(names, program[called], per_task, per_program)


def _sorted_functions(table: Table) -> pd.DataFrame:
    """The keys of each row, in an order that does not depend on the file's."""
    functions = _keys(table)
    if (nameless := (functions == "").any(axis=1).to_numpy()).any():
        raise InputError(f"row {table.rows[nameless.argmax()]} lacks its HashApp or HashFunction")
    return functions.sort_values(list(functions), kind="stable")


def _programs(functions: pd.DataFrame, by: str) -> tuple[list[str], Ints]:
    if by not in functions:
        raise InputError("--by app needs the column HashApp")
    labels = functions[by]
    if by == "HashFunction" and "HashApp" in functions and labels.duplicated().any():
        labels = functions["HashApp"] + "/" + labels
    program, distinct = pd.factorize(labels)
    return list(distinct), program


def _counts_in_window(
    table: Table, minutes: dict[int, int], order: Ints, job: Job
) -> tuple[Floats, Ints]:
    """Calls per minute and function, and the numbers of those minutes."""
    numbers = np.array(sorted(minutes))
    if any(edge and edge % 60 for edge in (job.options.start_s, job.options.stop_s)):
        raise InputError("the counts are per minute, so the window must be whole minutes (60 s)")
    inside = in_window(60.0 * (numbers - numbers[0]), job.options)
    counts = np.zeros((inside.sum(), len(order)))
    total = 0.0
    for number, wanted, row in zip(numbers, inside, np.cumsum(inside) - 1, strict=True):
        column = _counts(table, minutes[number])
        total += column.sum()
        if wanted:
            counts[row] = column[order]
    job.record.read.append(f"{total:,.0f} calls to {len(order):,} functions in {table.name}")
    job.record.leave_out("outside the time window", total - counts.sum())
    return counts, numbers[inside]


def _cycles(functions: pd.DataFrame, path: FilePath, job: Job) -> Floats:
    durations_ms, speed_hz = _join(functions, path, "Average", job), job.options.reference_cpu_hz
    origin = f"each function's 'Average' duration (ms) at {speed_hz / 1e9:g} GHz"
    job.record.measured["cycles"] = origin
    return durations_ms * (speed_hz / 1e3)


def _sizes(functions: pd.DataFrame, program: Ints, path: FilePath, job: Job) -> Floats:
    sizes = np.full(program.max() + 1, np.nan)
    np.fmax.at(sizes, program, _join(functions, path, "AverageAllocatedMb", job))
    job.record.measured["size"] = "column 'AverageAllocatedMb' (megabytes)"
    return sizes


def _minute_columns(table: Table) -> dict[int, int]:
    """From each minute's number to its column. They are all the columns after the labels."""
    labels = {"hashowner", "hashapp", "hashfunction", "trigger", ""}
    minutes = {}
    for index, name in enumerate(table.header):
        match = re.fullmatch(r"([0-9]{1,9})(?:[.,]0+)?", name)
        if match and int(match[1]) not in minutes:
            minutes[int(match[1])] = index
        elif key(name) not in labels or (not name and any(table.cells(index).to_pylist())):
            raise InputError(
                f"the column {name!r} is not a minute of its own; give the invocations file as "
                "the trace, and the other two as --durations and --memory"
            )
    if not minutes:
        raise InputError("no column is a minute")
    return minutes


def _keys(table: Table) -> pd.DataFrame:
    positions = {name: named_column(table, name) for name in KEYS}
    return pd.DataFrame(
        {name: table.cells(at).to_pylist() for name, at in positions.items() if at is not None}
    )


def _counts(table: Table, column: int) -> Floats:
    counts = read_amounts(table, column)
    if np.isnan(counts).any():
        table.note("empty cells count as no calls")
        counts = np.nan_to_num(counts)
    if (wrong := (counts != np.floor(counts)) | (counts > 1e12)).any():
        raise table.fault(column, wrong.argmax(), "is not a possible number of calls")
    return counts


def _expand(counts: Floats, minutes: Ints, job: Job) -> Ints:
    """Each selected call's function. Only the minutes that hold such calls are expanded."""
    ends = np.cumsum(counts.sum(axis=1))
    starts, total = ends - counts.sum(axis=1), float(counts.sum())
    stop = min(total, job.options.skip + (job.options.limit or total))
    job.record.leave_out("outside skip and limit", total - max(stop - job.options.skip, 0))
    needed = np.flatnonzero((ends > job.options.skip) & (starts < stop))
    if stop - job.options.skip > MAX_TASKS or (ends - starts)[needed].max(initial=0) > MAX_TASKS:
        raise InputError(
            f"the selection has {total:,.0f} calls; the limit is {MAX_TASKS:,}, in all and in any "
            "one minute. Narrow it with --stop-s, --limit or --top"
        )
    base = next_seeds(np.array([job.seed], np.uint64))
    parts = [np.zeros(0, np.int64)]
    for row in needed:
        calls = np.repeat(np.arange(counts.shape[1]), counts[row].astype(np.int64))
        arrival = uniform(base + np.uint64(minutes[row]), Stream.ARRIVAL, len(calls))[:, 0]
        part = slice(int(max(job.options.skip - starts[row], 0)), int(stop - starts[row]))
        parts.append(calls[np.argsort(arrival, kind="stable")][part])
    return np.concatenate(parts)


def _join(functions: pd.DataFrame, path: FilePath, name: str, job: Job) -> Floats:
    """A side file's value for each function, NaN if it has none. Repeated rows are averaged."""
    with about(path):
        table = read_table(job.open(path, recogniser([], [*KEYS, name])))
        side, position = _keys(table), named_column(table, name)
        keys = [each for each in side if each in functions]
        if position is None or not keys:
            raise InputError(f"it needs the column {name}, and HashFunction or HashApp")
        values = read_numbers(table, position)
        side[name] = np.where(np.isfinite(values) & (values >= 0), values, np.nan)
        joined = functions.merge(side.groupby(keys)[name].mean().reset_index(), "left", keys)
        if joined[name].isna().all():
            raise InputError("none of its rows matches a function of the trace")
    job.record.read.append(f"{len(table.rows):,} rows of {table.name}")
    return joined[name].to_numpy(np.float64)
