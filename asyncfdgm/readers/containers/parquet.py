"""Parquet files, through pyarrow."""

import io
from collections.abc import Iterator
from typing import Any

from asyncfdgm import limits
from asyncfdgm.extras import require
from asyncfdgm.readers.containers.grid import cell, joined, reading
from asyncfdgm.readers.text.decoding import Grid, Source

_BATCH_CELLS = 100_000


def read_parquet(source: Source) -> Grid:
    """Read every column but the row numbers that pandas adds."""
    parquet, arrow = require("pyarrow.parquet", "parquet"), require("pyarrow", "parquet")
    with reading(source.name, "Parquet file"):
        file = parquet.ParquetFile(io.BytesIO(source.data))
        facts, schema = file.metadata, file.schema_arrow
        groups = [facts.row_group(number) for number in range(facts.num_row_groups)]
        limits.BYTES.check(sum(group.total_byte_size for group in groups), source.name)
        values = (g.column(n).num_values for g in groups for n in range(g.num_columns))
        limits.CELLS.check(max(sum(values), facts.num_rows * facts.num_columns), source.name)
        kept = [n for n, name in enumerate(schema.names) if not name.startswith("__index_level_")]
        # Left as dictionaries, words that repeat are not written out before they can be counted.
        flat = [field.name for field in schema if not arrow.types.is_nested(field.type)]
        file = parquet.ParquetFile(io.BytesIO(source.data), read_dictionary=flat)
        batches = file.iter_batches(max(16, _BATCH_CELLS // max(len(kept), 1)))
        lines = (line for batch in batches for line in _lines(arrow, batch.select(kept)))
        content = joined(source.name, lines)
    fields = [schema.field(n) for n in kept]
    worded = {n for n, field in enumerate(fields) if arrow.types.is_dictionary(field.type)}
    header = tuple(field.name for field in fields)
    return Grid(source.name, content, ("Parquet format.",), header, frozenset(worded))


def _lines(arrow: Any, batch: Any) -> Iterator[str]:
    columns = []
    for column in batch.columns:
        if arrow.types.is_dictionary(column.type):
            words = dict(enumerate(map(cell, column.dictionary.to_pylist()))) | {None: ""}
            columns.append([words[place] for place in column.indices.to_pylist()])
            continue
        if getattr(column.type, "unit", "") == "ns":  # finer than Python's times
            timed = arrow.types.is_timestamp(column.type)
            coarser = arrow.timestamp("us", column.type.tz) if timed else arrow.duration("us")
            column = column.cast(coarser, safe=False)
        columns.append([*map(cell, column.to_pylist())])
    return map(",".join, zip(*columns, strict=True))
