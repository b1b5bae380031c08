"""An optional table with one row per program."""

import numpy as np

from mec_gym.base.arrays import Floats
from mec_gym.base.errors import InputError
from mec_gym.base.files import FilePath
from mec_gym.tables.numerals import read_amounts
from mec_gym.tables.reading import read_table
from mec_gym.traces.columns import BITS, find, recogniser
from mec_gym.traces.options import Job
from mec_gym.traces.task_table import encode_names, read_quantity

_FIELDS = {"size": "size", "upload": "upload_bits", "generation": "generation_s"}


def read_programs(path: FilePath, names: list[str], job: Job) -> tuple[dict[str, Floats], bool]:
    """The table's values for the named programs, and whether its sizes are in megabytes."""
    kinds = ["name", *_FIELDS]
    given = [job.options.columns[kind] for kind in kinds if kind in job.options.columns]
    table = read_table(job.open(path, recogniser(kinds, given)))
    job.record.read.append(f"{len(table.rows):,} rows of {table.name}")
    found = {kind: column for kind in kinds if (column := find(table, kind, job))}
    if "name" not in found or len(found) < 2:
        raise InputError(
            f"it needs a name and one of size, upload and generation, but has {table.header[:20]}; "
            "choose columns with --column ROLE=NAME"
        )
    listed, number = encode_names(table.cells(found["name"].position))
    if (repeated := number != np.arange(len(number))).any():
        raise table.fault(found["name"].position, repeated.argmax(), "is listed twice")
    row_of = {name: row for row, name in enumerate(listed)}
    rows = np.array([row_of.get(name, -1) for name in names])
    if (rows < 0).all():
        raise InputError(f"it lists none of the trace's programs, such as {names[0]!r}")
    if spare := len(listed) - np.count_nonzero(rows >= 0):
        job.record.note(f"{table.name}: {spare:,} program(s) have no task and were left out")
    table.report_unused({column.position for column in found.values()})

    values, in_megabytes = {}, False
    for kind, field in _FIELDS.items():
        if (column := found.get(kind)) is None:
            continue
        if kind == "size" and not (column.unit or "size" in job.options.units):
            amounts = read_amounts(table, column.position)
            origin = f"column {column.header!r}"
        else:
            default = "s" if kind == "generation" else None
            amounts, origin = read_quantity(table, column, kind, default, job)
            if kind == "size":
                amounts, in_megabytes = amounts / BITS["mb"], True
        values[field] = np.append(amounts, np.nan)[rows]
        job.record.measured[field] = f"{origin} of {table.name}"
    return values, in_megabytes
