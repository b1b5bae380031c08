"""Text that names each of its values: JSON Lines, and SUMO's floating-car XML (--fcd-output)."""

import io
import itertools
import json
import re
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pyarrow as pa

from mec_gym.core.errors import InputError
from mec_gym.traces.tables.formats import JSON_DOCUMENT
from mec_gym.traces.tables.source import Source, check_size
from mec_gym.traces.tables.table import Table

_BATCH = 2_000
_HEADER = ("time", "id", "x", "y")
_PREFIXES = {"vehicle": "", "person": "person_"}  # a person may have the same id as a vehicle
_CHUNK = 2**20


def read_json_lines(source: Source, text: bytes) -> Table:
    """A column per key. A key of a nested object is named `outer.inner`.

    Arrow's reader would turn long ids into floats and names into dates, so this uses `json`.
    """
    chunks: dict[str, list[pa.Array]] = {}
    rows: list[int] = []
    records = _records(text)
    while batch := dict(itertools.islice(records, _BATCH)):
        keys = dict.fromkeys(itertools.chain(chunks, *batch.values()))
        check_size(len(rows) + len(batch), len(keys))
        for key in keys:
            if key not in chunks:
                chunks[key] = [pa.repeat("", len(rows))]
            chunks[key].append(_column([record.get(key, "") for record in batch.values()], key))
        rows += batch
    if len(rows) == 1 and re.search(rb'":\s*[\[{]', text):
        raise InputError(f"this is one JSON document; {JSON_DOCUMENT}")
    columns = [pa.chunked_array(chunk, pa.string()) for chunk in chunks.values()]
    return Table(source, [key.strip() for key in chunks], columns, np.array(rows))


def _records(text: bytes) -> Iterator[tuple[int, dict[str, str]]]:
    """Each line's number and values. Numbers stay text, as they are written."""
    decoder = json.JSONDecoder(
        object_pairs_hook=_flat, parse_float=str, parse_int=str, parse_constant=str
    )
    for number, line in enumerate(io.TextIOWrapper(io.BytesIO(text), "utf-8"), 1):
        if line.isspace():
            continue
        try:
            record = decoder.decode(line)
        except InputError as error:
            raise InputError(f"line {number}: {error}") from None
        except (ValueError, RecursionError) as error:
            cause = getattr(error, "msg", "nested too deeply")
            raise InputError(
                f"line {number} is not a whole JSON object ({cause}); write one object per line"
            ) from None
        if not isinstance(record, dict):
            raise InputError(f"line {number} is not a JSON object")
        yield number, record


def _flat(pairs: list[tuple[str, Any]]) -> dict[str, str]:
    record: dict[str, str] = {}
    for key, value in pairs:
        if key in record:
            raise InputError(f"the key {key!r} appears twice")
        if isinstance(value, str):
            record[key] = value
        elif isinstance(value, dict):
            record |= {f"{key}.{inner}": cell for inner, cell in value.items()}
        else:
            record[key] = "" if value is None else json.dumps(value)
    return record


def _column(cells: list[str], key: str) -> pa.Array:
    try:
        return pa.array(cells, pa.string())
    except UnicodeError:
        raise InputError(f"a value of {key!r} holds half of a Unicode character") from None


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
            name = _PREFIXES[tag] + get("id", "")
            self.rows.append((self.time, name, get("x", ""), get("y", "")))


def read_floating_cars(source: Source, text: bytes) -> Table:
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
