"""SUMO's floating-car output (--fcd-output) as a table of time, id, x and y."""

from collections.abc import Callable
from xml.etree import ElementTree

import numpy as np
import pyarrow as pa

from mec_gym.core.errors import InputError
from mec_gym.traces.tables.source import Source
from mec_gym.traces.tables.table import Table

_HEADER = ("time", "id", "x", "y")
_PREFIXES = {"vehicle": "", "person": "person_"}  # a person may have the same id as a vehicle
_CHUNK = 2**20


class _Rows:
    """Receives each element from the parser, so that no tree is built."""

    def __init__(self) -> None:
        self.time = ""
        self.rows: list[tuple[str, str, str, str]] = []

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        get = attributes.get
        if tag == "timestep":
            self.time = get("time", "")
        elif tag in _PREFIXES:
            self.rows.append(
                (self.time, _PREFIXES[tag] + get("id", ""), get("x", ""), get("y", ""))
            )


def read_floating_cars(
    source: Source, text: bytes, check_size: Callable[[int, int], None]
) -> Table:
    """A row for each vehicle or person in each time step."""
    if b"<!DOCTYPE" in text:  # its entities could expand without bound
        raise InputError("it has a DOCTYPE, which SUMO never writes; remove that declaration")
    check_size(sum(text.count(f"<{tag}".encode()) for tag in _PREFIXES), len(_HEADER))
    target = _Rows()
    parser = ElementTree.XMLParser(target=target, encoding="utf-8")
    chunks: list[list[pa.Array]] = [[] for _ in _HEADER]
    try:
        for start in range(0, len(text), _CHUNK):
            parser.feed(text[start : start + _CHUNK])
            if start + _CHUNK >= len(text):
                parser.close()
            for chunk, cells in zip(chunks, zip(*target.rows, strict=True), strict=False):
                chunk.append(pa.array(cells, pa.string()))
            target.rows.clear()
    except ElementTree.ParseError as error:
        raise InputError(f"the XML is damaged or cut short ({error})") from None
    columns = [pa.chunked_array(chunk, pa.string()) for chunk in chunks]
    return Table(source, list(_HEADER), columns, np.arange(len(columns[0])) + 1)
