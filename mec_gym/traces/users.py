"""One user's rows, in a table of readings that holds several users'."""

import numpy as np

from mec_gym.base.arrays import Bools, Floats
from mec_gym.base.errors import unknown
from mec_gym.tables.dialect import quoted
from mec_gym.tables.table import Table
from mec_gym.traces.columns import find_roles
from mec_gym.traces.names import encode_names
from mec_gym.traces.options import Job
from mec_gym.traces.quantities import time_order


def rows_of_one_user(table: Table, times_s: Floats, job: Job) -> Bools | None:
    """The user who was asked for; where several take turns, the one with most readings."""
    column, wanted = find_roles(table, ["user"], job).get("user"), job.options.user
    if column is None:
        return None
    job.consulted.add("--user")
    names, user = encode_names(table.cells(column.position))
    counts = np.bincount(user)
    ranked = [name for _, name in sorted(zip(-counts, names, strict=True))]
    if wanted is not None:
        if str(wanted) not in names:
            raise unknown("user", str(wanted), ranked[:20])
        table.note(f"only the readings of {column.header} {wanted} were used")
        return user == names.index(str(wanted))
    if len(names) == 1:
        return None
    others = f"--user {quoted(ranked[1])}"
    if np.count_nonzero(np.diff(user[time_order(times_s)[0]])) < len(names):
        table.note(
            f"{len(names):,} users in {column.header!r} follow one another; {others} picks one"
        )
        return None
    table.note(
        f"it interleaves {len(names):,} users in {column.header!r}, so only the readings of "
        f"{ranked[0]!r} were used; {others} picks another"
    )
    return user == names.index(ranked[0])
