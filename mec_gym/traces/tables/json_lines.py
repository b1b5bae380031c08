"""JSON Lines: an object per line.

Arrow's reader would turn long ids into floats and names into dates, so this uses `json`.
"""

import io
import itertools
import json
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from mec_gym.core.errors import InputError
from mec_gym.traces.tables.converters import JSON_DOCUMENT
from mec_gym.traces.tables.source import Source
from mec_gym.traces.tables.table import Table

_BATCH = 2_000


def read_json_lines(source: Source, text: bytes, check_size: Callable[[int, int], None]) -> Table:
    """A column per key. A key of a nested object is named `outer.inner`."""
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
    """Numbers stay as they are written."""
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
