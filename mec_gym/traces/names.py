"""Columns of names, such as those of programs and users."""

import re
import unicodedata

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from mec_gym.core.arrays import Ints
from mec_gym.traces.columns import Column
from mec_gym.traces.options import Job
from mec_gym.traces.tables.table import Table


def encode_names(table: Table, column: int) -> tuple[list[str], Ints]:
    """The distinct names, and each row's index among them. Names stay text: 007 is not 7."""
    cells = table.cells(column)
    distinct = pc.unique(cells)
    names = list(map(_plain, distinct.to_pylist()))
    # pandas writes the id 7 as 7.0 where another id is missing, so joined files may have both.
    wholes = {f"{name}.0": name for name in names if name.isdecimal()}
    number: dict[str, int] = {}
    merged = [number.setdefault(wholes.get(name, name), len(number)) for name in names]
    return list(number), np.array(merged, np.int64)[pc.index_in(cells, distinct).to_numpy()]


def rows_of_each(index: Ints, count: int) -> list[Ints]:
    """For each of `count` names, the rows that have its index, in order."""
    ends = np.bincount(index, minlength=count).cumsum()
    return np.split(np.argsort(index, kind="stable"), ends[:-1])


def in_natural_order(name: str) -> tuple[str, str]:
    """A key that sorts u2 before u10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name), name


def _plain(name: str) -> str:
    """Undo a spreadsheet's ="007", a no-break space, and the two ways of writing an accent."""
    name = re.sub("[\u00a0\u202f]", " ", re.sub(r'^="(.*)"$', r"\1", name))
    return unicodedata.normalize("NFC", name)


def note_lookalikes(names: list[str], what: str, job: Job) -> None:
    """Point out two names that differ only in case, letter width, or a final full stop."""
    first: dict[str, str] = {}
    for name in names:
        folded = unicodedata.normalize("NFKC", name).casefold()
        if (other := first.setdefault(folded.rstrip("."), name)) != name:
            job.record.note(f"{other!r} and {name!r} look alike, but count as two {what}")
            return


def turns(user: Ints) -> Ints:
    """Each task's number among its user's, from 0."""
    return pd.Series(user).groupby(user).cumcount().to_numpy()


def read_users(table: Table, column: Column, job: Job) -> tuple[list[str], Ints]:
    """A workload's users, and each row's index among them."""
    names, user = encode_names(table, column.position)
    job.record.measured["user"] = f"column {column.header!r}"
    note_lookalikes(names, "users", job)
    return names, user
