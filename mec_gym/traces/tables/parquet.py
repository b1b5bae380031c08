"""Parquet files. Their columns keep their types until they are read."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mec_gym.core.errors import InputError
from mec_gym.traces.tables.source import Source, check_size, check_unpacked_size, for_arrow
from mec_gym.traces.tables.table import Table


def read_parquet(source: Source) -> Table:
    """A field of a nested column is named `outer.inner`."""
    try:
        content = _content(source.data)
        while any(map(pa.types.is_struct, content.schema.types)):
            content = content.flatten()
        table = Table(source, content.column_names, content.columns, np.arange(len(content)) + 1)
        for index, column in enumerate(content.columns):
            if pa.types.is_timestamp(column.type):  # in UTC, which needs no table of zones
                table.columns[index] = column.cast(pa.timestamp(column.type.unit))
            elif pa.types.is_duration(column.type):
                table.columns[index], table.units[index] = column.cast(pa.int64()), column.type.unit
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"the Parquet file is damaged ({' '.join(str(error).split())})") from None
    return table


def _content(data: bytes) -> pa.Table:
    """Read the file. Repeated text stays encoded until its full size has been checked."""
    from pyarrow.parquet import ParquetFile

    about = ParquetFile(for_arrow(data)).metadata
    check_size(about.num_rows, about.num_columns)
    groups = [about.row_group(index) for index in range(about.num_row_groups)]
    check_unpacked_size(sum(group.total_byte_size for group in groups))
    coded = [
        index
        for index in range(about.num_columns)
        if not any("DELTA" in way for group in groups for way in group.column(index).encodings)
    ]
    file = ParquetFile(for_arrow(data), read_dictionary=coded)
    batches, size = [], 0
    for group in range(len(groups)):  # a batch of coded text cannot span two groups
        for batch in file.iter_batches(2**18, [group]):
            size += sum(map(_spelt_size, batch.columns))
            check_unpacked_size(size)
            batches.append(batch)
    content = pa.Table.from_batches(batches, file.schema_arrow)
    content.validate(full=True)
    return content


def _spelt_size(cells: pa.Array) -> int:
    if pa.types.is_struct(cells.type):
        return sum(map(_spelt_size, cells.flatten()))
    if pa.types.is_dictionary(cells.type):
        return pc.sum(pc.binary_length(cells.dictionary).take(cells.indices)).as_py() or 0
    return cells.nbytes
