"""Parquet files, through pyarrow."""

import base64
import io
from typing import Any

import numpy as np

from asyncfdgm.base import limits
from asyncfdgm.base.errors import require
from asyncfdgm.base.wording import listed, quoted
from asyncfdgm.files.containers.frames import Column, Frame, column_of, tidy
from asyncfdgm.files.containers.opening import reading
from asyncfdgm.files.text.decoding import Flattened, Source


def read_parquet(source: Source) -> Frame:
    """Believe the file's types and nulls, and what pandas recorded of categories and the index."""
    parquet, arrow = require("pyarrow.parquet", "parquet"), require("pyarrow", "parquet")
    with reading(source.name, "Parquet file"):
        facts = parquet.read_metadata(io.BytesIO(source.data))
        groups = [facts.row_group(number) for number in range(facts.num_row_groups)]
        chunks = [group.column(n) for group in groups for n in range(group.num_columns)]
        limits.BYTES.check(sum(group.total_byte_size for group in groups), source.name)
        cells = max(sum(chunk.num_values for chunk in chunks), facts.num_rows * facts.num_columns)
        limits.CELLS.check(cells, source.name)
        # Left as dictionaries, words that repeat take no more memory than they take in the file.
        # PyArrow cannot leave them so in a column that goes on in another encoding.
        flat = {chunk.path_in_schema for chunk in chunks} & {*facts.schema.to_arrow_schema().names}
        packed = flat - {c.path_in_schema for c in chunks if "DELTA" in "".join(c.encodings)}
        file = parquet.ParquetFile(io.BytesIO(source.data), read_dictionary=[*packed])
        table = file.read(use_threads=False)
        pandas, coded = table.schema.pandas_metadata or {}, _dictionaries(arrow, facts)
        recorded = {each.get("field_name"): each for each in pandas.get("columns", ())}

        header: list[str] = []
        columns, faults, categories, index = [], {}, set(), []
        for field, values in zip(table.schema, table.columns, strict=True):
            if field.name.startswith("__index_level_"):
                continue
            place, record = len(header), recorded.get(field.name, {})
            header.append(tidy(field.name))
            if field.name in (*pandas.get("index_columns", ()), "__null_dask_index__"):
                index.append(place)
            if field.name in coded or record.get("pandas_type") == "categorical":
                categories.add(place)
            kind = getattr(values.type, "storage_type", values.type)
            period = str(record.get("numpy_type")).startswith("period")
            if period or arrow.types.is_nested(kind):
                faults[place] = (
                    f"{source.name}: column {place + 1} ({quoted(field.name)}) holds "
                    f"{'periods of time' if period else 'lists or structures'}. Save plain "
                    "numbers or words, each in a column of its own, or add the column to `ignore`."
                )
                values = arrow.chunked_array([arrow.nulls(len(table))])
            columns.append(_column(arrow, values))
    notes = ["Parquet format."]
    if index:
        notes.append(
            f"The pandas index is no feature: {listed([quoted(header[n]) for n in index])}."
        )
    text, lines = Flattened(source.name, "", tuple(notes)), range(1, len(table) + 1)
    return Frame(
        text, header, lines, columns, faults=faults, categories=categories, row_labels=index
    )


def _dictionaries(arrow: Any, facts: Any) -> set[str]:
    """Parquet has no categories. The Arrow schema that the writer began with tells of them."""
    if not (written := (facts.metadata or {}).get(b"ARROW:schema")):
        return set()
    schema = arrow.ipc.read_schema(arrow.py_buffer(base64.b64decode(written)))
    return {field.name for field in schema if arrow.types.is_dictionary(field.type)}


def _column(arrow: Any, values: Any) -> Column:
    kind, types = values.type, arrow.types
    if types.is_dictionary(kind):
        parts = [np.empty(0, object)]
        for chunk in values.chunks:
            words = column_of([*chunk.dictionary.to_pylist(), None])
            parts.append(words[chunk.indices.cast("int64").fill_null(-1).to_numpy()])
        return np.concatenate(parts)
    if types.is_decimal(kind):
        # Through its digits, a decimal becomes the nearest float.
        whole = kind.scale == 0 and kind.precision <= 18
        return _column(arrow, values.cast("string").cast("int64" if whole else "float64"))
    exact = types.is_integer(kind) or types.is_boolean(kind)
    if types.is_floating(kind) or (exact and not values.null_count):
        return np.asarray(values.to_numpy())
    if getattr(kind, "unit", "") == "ns":  # finer than Python's times
        coarser = arrow.time64("us") if types.is_time(kind) else arrow.duration("us")
        coarser = arrow.timestamp("us", kind.tz) if types.is_timestamp(kind) else coarser
        values = values.cast(coarser, safe=False)
    return column_of(values.to_pylist())
