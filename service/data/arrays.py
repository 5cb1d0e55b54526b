"""Named arrays, as NumPy and MATLAB save them: one table, or a time and the arrays that go along it."""

import math
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import IO

import numpy as np
from numpy.typing import NDArray

from ...core.errors import SpecError
from ...core.observing.format import Format
from ...core.observing.names import Names, listed
from ...core.observing.table import FIELD
from ...core.spec.limits import Limits
from ..scratch import scratch
from .column import Column
from .frame import KEYS, Frame, Series, StateRows, pieces
from .room import check_beside, check_columns
from .vocabulary import TIME, is_period

_PIECE_BYTES = 2**20


@dataclass(frozen=True)
class Array:
    """Known by its shape and type, so that what does not fit is never loaded."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    load: Callable[[], NDArray]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_vector(self) -> bool:
        return self.size == max(self.shape, default=1)


def put(frame: Frame, series: Series, values: NDArray, format: Format) -> None:
    """One whole column, of numbers, dates or text."""
    if values.dtype.kind in "biufMm":
        series.is_single = values.dtype == np.float32
        for piece in pieces(len(values)):
            frame.put(series, piece.start, values[piece])
        return
    with scratch() as file:
        texts = Column(file)
        step = max(_PIECE_BYTES // max(values.itemsize, 64), 1)
        for first in range(0, len(values), step):
            texts.append_cells(values[first : first + step].tolist())
        frame.read(series, texts, ".", format)


def _is_ordered(values: NDArray) -> bool:
    return values.dtype.kind in "iuf" and bool((values[1:] > values[:-1]).all())


def _is_even(values: NDArray) -> bool:
    gaps = np.diff(values[:1000].astype(float))
    return len(gaps) > 1 and _is_ordered(values) and bool(np.ptp(gaps) < 1e-3 * gaps[0])


def _upright(values: NDArray, format: Format) -> NDArray:
    """With time down the rows. A solver returns it along them."""
    height, width = values.shape
    down, along = values[:, 0], values[0]
    if format.time_column or width <= height or isinstance(format, StateRows):
        return values
    if format.every:
        if height > 1:
            doubt = f"has {height} rows and {width} columns, so time may run either way"
            raise SpecError((FIELD, f"{doubt}; save it with a column of times"))
        return values.T
    return (
        values.T
        if _is_ordered(along)
        and height > 1
        and (_is_even(along) or not _is_ordered(down) or width > 10 * height)
        else values
    )


def _table(array: Array, format: Format, limits: Limits) -> Frame:
    check_beside(
        array.size * (array.dtype.itemsize + 8 * len(array.dtype.names or [0])) + 8 * max(array.shape), limits
    )
    values = array.load()
    if fields := array.dtype.names:
        values = values.reshape(-1)
        parts = [
            Array(name, values[name].shape, values[name].dtype, partial(values.__getitem__, name))
            for name in fields
        ]
        return _side_by_side(
            [part for part in parts if part.dtype.kind in "biufMmUS"], len(values), format, limits
        )
    if array.is_vector and format.every:
        return _side_by_side([array], array.size, format, limits)
    if values.ndim != 2:
        remedy = f"save a row for each time, with the time first; or for one series set {KEYS}.every"
        raise SpecError((FIELD, f"is an array of shape {array.shape}; {remedy}"))
    values = _upright(values, format)
    check_columns(values.shape[1], limits)
    frame = Frame([""] * values.shape[1], len(values), limits)
    for series, column in zip(frame.columns, values.T, strict=True):
        put(frame, series, column, format)
    return frame


def _side_by_side(arrays: list[Array], count: int, format: Format, limits: Limits) -> Frame:
    """Of arrays that each have an axis of this length."""
    widths = [array.size // max(count, 1) for array in arrays]
    check_columns(sum(widths), limits)
    largest = max(
        (array.size * array.dtype.itemsize * (1 + (len(array.shape) > 2)) for array in arrays), default=0
    )
    check_beside(8 * count * (sum(widths) + 1) + largest, limits)
    names = [
        a.name if w == 1 else f"{a.name}[{n}]" for a, w in zip(arrays, widths, strict=True) for n in range(w)
    ]
    frame = Frame(names, count, limits)
    columns = iter(frame.columns)
    for array in arrays:
        axis = array.shape.index(count)
        if array.shape.count(count) > 1 and count > 1:
            frame.notes.append(
                (FIELD, f"{array.name[:40]!r} is square, and is taken to have a row for each time")
            )
        for column in np.moveaxis(array.load(), axis, 0).reshape(count, -1).T:
            put(frame, next(columns), column, format)
    return frame


def _named(arrays: list[Array], name: str, key: str) -> Array:
    names = [array.name for array in arrays]
    if (place := Names(names).find(name)) is None:
        raise SpecError((f"{KEYS}.{key}", f"must name one of the arrays: {listed(names)}"))
    return arrays[place]


def _time(arrays: list[Array], format: Format) -> Array | None:
    vectors = [array for array in arrays if array.is_vector]
    if format.time_column:
        return _named(vectors, format.time_column, "time_column")
    named = [
        a for a in vectors if (TIME.fullmatch(a.name) and a.name != "T") or a.name in ("ts", "tout", "tt")
    ]
    named = named or [a for a in vectors if is_period(a.name) or a.name == "T"]
    return max(named, key=lambda array: array.size, default=None)


def read(arrays: list[Array], format: Format, limits: Limits) -> Frame:
    """Scalars, and arrays that do not go along the time, are left out."""
    arrays = [a for a in arrays if a.shape and a.size and (a.dtype.kind in "biufMmUS" or a.dtype.names)]
    arrays = [array for array in arrays if array.size > 1 or array.dtype.names] or arrays
    if not arrays:
        raise SpecError((FIELD, "holds no array of real numbers; save plain arrays, or a CSV file"))
    if format.sheet or len(arrays) == 1:
        return _table(_named(arrays, format.sheet, "sheet") if format.sheet else arrays[0], format, limits)
    time = None if format.every else _time(arrays, format)
    if not (time or format.every):
        remedy = f"name the array of times, or the table in {KEYS}.sheet, or set {KEYS}.every"
        raise SpecError(
            (f"{KEYS}.time_column", f"is required for {listed([a.name for a in arrays])}; {remedy}")
        )
    count = time.size if time else max(max(array.shape) for array in arrays)
    along = [array for array in arrays if count in array.shape and not array.dtype.names]
    frame = _side_by_side(sorted(along, key=lambda array: array is not time), count, format, limits)
    frame.time = frame.columns[0] if time else None
    if skipped := [array.name for array in arrays if array not in along]:
        frame.notes.append(
            (FIELD, f"has arrays that are left out, since they lack {count} rows: {listed(skipped)}")
        )
    return frame


def _npy(name: str, opened: Callable[[], IO[bytes]]) -> Array:
    file = opened()
    old = np.lib.format.read_magic(file) == (1, 0)
    shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(
        file
    )
    if dtype.hasobject:
        what = f"holds {name[:40]!r} as" if name else "holds"
        raise SpecError(
            (FIELD, f"{what} pickled objects, which could run code; save arrays of numbers or text")
        )
    return Array(name, shape, dtype, lambda: np.lib.format.read_array(opened(), allow_pickle=False))


def of_npy(content: IO[bytes]) -> list[Array]:
    def rewound() -> IO[bytes]:
        content.seek(0)
        return content

    return [_npy("", rewound)]


def of_npz(archive: zipfile.ZipFile) -> list[Array]:
    return [_npy(name.removesuffix(".npy"), partial(archive.open, name)) for name in archive.namelist()]
