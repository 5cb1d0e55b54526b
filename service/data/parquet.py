"""A Parquet file, read a column and a batch of rows at a time."""

import io
from collections.abc import Iterator
from typing import IO

import numpy as np
import pandas as pd
import pandas.core.arrays.arrow.extension_types  # which lets pyarrow know a period
import pyarrow as pa
import pyarrow.parquet as pq

from ...core.observing.format import Format
from ...core.observing.table import FIELD
from ...core.spec.limits import Limits
from ..scratch import scratch
from .column import Column
from .frame import Frame, Series
from .room import check_beside, check_columns, check_memory

_BATCH_ROWS, _BATCH_BYTES = 2**14, 2**26
_FOOTER_GROWTH = 40  # the memory for each byte of the metadata
_REMEDY = "save it with fewer columns and larger row groups"


def _is_text(kind: pa.DataType) -> bool:
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    return any(test(kind) for test in (pa.types.is_string, pa.types.is_large_string, pa.types.is_time))


def _is_number(kind: pa.DataType) -> bool:
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    tests = pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_decimal
    return any(test(kind) for test in (*tests, pa.types.is_temporal, pa.types.is_null))


def _numbers(cells: pa.Array) -> np.ndarray:
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    if isinstance(cells, pa.ExtensionArray):  # the periods of pandas, which count from 1970
        counts = cells.storage.to_numpy(zero_copy_only=False)
        return _periods(counts, cells.type.freq)
    if pa.types.is_date(cells.type):
        cells = cells.cast(pa.timestamp("ms"))
    if not pa.types.is_temporal(cells.type) and cells.type != pa.float32():
        cells = cells.cast(pa.float64(), safe=False)
    return cells.to_numpy(zero_copy_only=False)


def _periods(counts: np.ndarray, frequency: str) -> np.ndarray:
    return pd.PeriodIndex.from_ordinals(counts, freq=frequency).to_timestamp().to_numpy()


def _has_deltas(metadata: pq.FileMetaData, place: int) -> bool:
    """Text that is stored so cannot be read as a dictionary."""
    chunks = (metadata.row_group(n).column(place) for n in range(metadata.num_row_groups))
    return any(name.endswith("BYTE_ARRAY") for chunk in chunks for name in chunk.encodings)


def _batches(file: pq.ParquetFile, place: int) -> Iterator[pa.Array]:
    groups = range(file.num_row_groups)
    rows = _BATCH_ROWS
    if _has_deltas(file.metadata, place):  # by which each cell may be as long as the whole chunk
        rows = min(rows, _BATCH_BYTES // (_chunk_bytes(file, place) + 1) + 1)
    for batch in file.reader.iter_batches(rows, groups, column_indices=[place], use_threads=False):
        yield batch.column(0)


def _chunk_bytes(file: pq.ParquetFile, place: int) -> int:
    chunks = (file.metadata.row_group(n).column(place) for n in range(file.num_row_groups))
    return max((chunk.total_uncompressed_size for chunk in chunks), default=0)


def _read_text(
    frame: Frame, series: Series, file: pq.ParquetFile, place: int, format: Format, limits: Limits
) -> None:
    """Its dictionary is not spread over the rows, which could repeat a long text for nothing."""
    with scratch() as spool:
        texts = Column(spool)
        for cells in _batches(file, place):
            if pa.types.is_dictionary(cells.type):
                used = cells.indices.unique().drop_null()
                words = dict(zip(used.to_pylist(), cells.dictionary.take(used).to_pylist(), strict=True))
                texts.append_cells(map(words.get, cells.indices.to_pylist()))
            else:
                texts.append_cells(cells.to_pylist())
            limits.enforce("dataset_bytes", spool.tell(), FIELD)
        frame.read(series, texts, ".", format)


def _ranges(index: list[str | dict]) -> dict[str, range]:
    """pandas keeps an evenly spaced index in the metadata alone."""
    described = [each for each in index if isinstance(each, dict)]
    ranges = {str(each["name"] or ""): range(each["start"], each["stop"], each["step"]) for each in described}
    return {name: each for name, each in ranges.items() if name or each != range(len(each))}


def read(content: IO[bytes], format: Format, limits: Limits) -> Frame:
    content.seek(-8, io.SEEK_END)
    check_memory(_FOOTER_GROWTH * int.from_bytes(content.read(4), "little"), limits, _REMEDY)
    metadata = pq.read_metadata(content)
    check_columns(metadata.num_columns, limits)
    leaves = {metadata.schema.column(n).path: n for n in range(metadata.num_columns)}
    worded = [path for path, n in leaves.items() if metadata.schema.column(n).physical_type == "BYTE_ARRAY"]
    worded = [path for path in worded if not _has_deltas(metadata, leaves[path])]
    file = pq.ParquetFile(
        content, metadata=metadata, read_dictionary=worded, buffer_size=2**20, pre_buffer=False
    )
    index = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
    count = metadata.num_rows
    fields = [
        f
        for f in file.schema_arrow
        if f.name in leaves and (_is_text(f.type) or _is_number(f.type) or hasattr(f.type, "freq"))
    ]
    fields.sort(key=lambda field: field.name not in index)
    ranges = {name: each for name, each in _ranges(index).items() if len(each) == count}
    largest = max(
        (_chunk_bytes(file, leaves[f.name]) * (8 if _is_text(f.type) else 1) for f in fields), default=0
    )
    check_beside(8 * count * (len(fields) + len(ranges) + 1) + largest, limits)
    names = ["" if field.name.startswith("__index_level_") else field.name for field in fields]
    frame = Frame([*ranges, *names], count, limits)
    frame.block[:] = np.nan
    for series, each in zip(frame.columns, ranges.values(), strict=False):
        series.values[:] = np.arange(each.start, each.stop, each.step)
    for series, field in zip(frame.columns[len(ranges) :], fields, strict=True):
        if _is_text(field.type):
            _read_text(frame, series, file, leaves[field.name], format, limits)
            continue
        first = 0
        series.is_single = field.type == pa.float32()
        for cells in _batches(file, leaves[field.name]):
            frame.put(series, first, _numbers(cells))
            first += len(cells)
    pa.default_memory_pool().release_unused()
    return frame
