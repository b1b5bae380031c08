"""The files of a folder or archive as one table, with a last column that tells them apart."""

import posixpath
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import PurePosixPath

import numpy as np
import pyarrow as pa

from mec_gym.core.errors import InputError
from mec_gym.core.files import about
from mec_gym.traces.tables.reading import check_size, read_table
from mec_gym.traces.tables.source import Source
from mec_gym.traces.tables.table import Table

_EXTENSION = re.compile(r"\.[^.]+(\.(gz|bz2|xz|zst|lz4))?$")


def read_stacked(source: Source, files: Mapping[str, bytes]) -> Table:
    """Read files with the same columns. `source` names the folder and says how to read them."""
    names = _data_files(source, files)
    check_size(sum(files[name].count(b"\n") for name in names), 1)
    tables: list[Table] = []
    rows = 0
    for name in names:
        with about(name):
            tables.append(read_table(replace(source, data=files[name])))
        if _schema(tables[-1]) != _schema(tables[0]):
            raise InputError(
                f"{names[0]} and {name} have different columns, so this is not a file per user; "
                f"to read one table, add /{names[0]} to the path"
            )
        rows += len(tables[-1].rows)
        check_size(rows, len(tables[0].header))
    columns = [
        pa.chunked_array([chunk for part in parts for chunk in part.chunks])
        for parts in zip(*(table.columns for table in tables), strict=True)
    ]
    lengths = [len(table.rows) for table in tables]
    owner = pa.chunked_array(list(map(pa.repeat, _owners(names), lengths)))
    return replace(
        tables[0],
        header=[*tables[0].header, "file"],
        columns=[*columns, owner],
        rows=np.concatenate([table.rows for table in tables]),
        file_column=len(columns),
    )


def _data_files(source: Source, files: Mapping[str, bytes]) -> list[str]:
    """Data sets also hold empty files, an index such as _cabs.txt, and labels of another type."""
    paths = [PurePosixPath(name) for name, data in files.items() if data.strip()]
    paths = [path for path in paths if not path.name.startswith("_")]
    if not paths:
        raise InputError("none of its files holds data")
    suffix = Counter(path.suffix.lower() for path in paths).most_common(1)[0][0]
    names = [str(path) for path in paths if path.suffix.lower() == suffix]
    if len(names) == 1 < len(paths):
        raise InputError(
            f"it holds tables of several types; to read one, add /{names[0]} to the path"
        )
    if skipped := sorted(files.keys() - set(names)):
        source.note(
            f"{source.name}: skipped {len(skipped):,} file(s) that are empty or unlike the others, "
            f"such as {skipped[0]}"
        )
    return names


def _schema(table: Table) -> tuple[object, ...]:
    return table.header, table.units, [column.type for column in table.columns]


def _owners(names: list[str]) -> list[str]:
    """Where the paths first differ: a in taxis/a.txt, and 000 in Data/000/Trajectory/1.plt."""
    shared = posixpath.commonpath([posixpath.dirname(name).lstrip("/") for name in names])
    rests = (PurePosixPath(name.lstrip("/")).relative_to(shared) for name in names)
    return [rest.parts[0] if rest.parts[1:] else _EXTENSION.sub("", rest.name) for rest in rests]
