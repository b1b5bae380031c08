"""One direction's rows, in a table of readings that holds the uplink's and the downlink's."""

import numpy as np
import pyarrow.compute as pc

from mec_gym.core.arrays import Bools
from mec_gym.core.errors import InputError
from mec_gym.traces.names import encode_names, may_name
from mec_gym.traces.options import Job
from mec_gym.traces.tables.table import Table

_DIRECTIONS = {
    **dict.fromkeys(["ul", "uplink", "upload"], "uplink"),
    **dict.fromkeys(["dl", "downlink", "download"], "downlink"),
}


def rows_of_one_direction(table: Table, job: Job) -> Bools | None:
    """The direction that was asked for; where there are two, the uplink."""
    column = next((i for i in range(len(table.header[:50])) if _has_directions(table, i)), None)
    if column is None:
        return None
    job.consulted.add("--direction")
    names, index = encode_names(table.cells(column))
    directions = [_DIRECTIONS.get(name.casefold()) for name in names]
    header, asked = table.header[column], job.options.direction
    if asked == "both" or not (asked or {"uplink", "downlink"} <= set(directions)):
        return None
    wanted = asked or "uplink"
    if wanted not in directions:
        raise InputError(f"column {header!r} marks no reading as the {wanted}'s")
    advice = "" if asked else "; --direction downlink picks the other"
    table.note(f"of the directions in {header!r}, only the {wanted}'s readings were used{advice}")
    return np.array([each == wanted for each in directions])[index]


def _has_directions(table: Table, column: int) -> bool:
    """Told by the cells, since the headers vary: DL/UL, link, mode."""
    if not may_name(table, column):
        return False
    cells = pc.ascii_lower(table.cells(column, 200)).to_pylist()
    return 2 * sum(cell in _DIRECTIONS for cell in cells) > len(cells)
