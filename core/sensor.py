"""A filter's whole view of the truth, or of measurements.

| field | |
| --- | --- |
| `innovation` | y - Hx |
| `present` | 1 for each row that is observed now, and 0 for a missing value |
| `apply(x, out)` | out = Hx, for a matrix x; missing rows are zero |
| `matrix` | H with the same rows zero; there only if something asked for it |

The driver calls `read` for each step or observation. With measurements the truth is held at zero, so
that `noise` is the measured value itself.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from .gaussian import colouring
from .simd import Array, Fields, Lanes, Record, column, kernel, splat, whole
from .simd.draws import OBSERVATION_NOISE, draw

if TYPE_CHECKING:
    from .spec.point import Point


def _simulated(point: "Point") -> dict[str, Any]:
    factor = point.observations.draw_root(point.dim, point.time.dt)
    noise = {"draws": (point.observed,), "noisy": bool(factor.any()), "colour": colouring(factor)}
    return {**noise, "interval": point.interval_steps, "due": point.interval_steps, "read": _simulate}


def _measured(point: "Point", fields: dict[str, Any]) -> dict[str, Any]:
    own = {"full": fields["matrix"], "mask": _mask} if "matrix" in fields else {"mask": None}
    if point.timing == "discrete":
        return own | {"due": int(point.feed[0, 0]), "read": _take_row}
    line = {"origin": (), "value": (point.observed,), "slope": (point.observed,), "row": ()}
    return own | line | {"dt": point.time.dt, "read": _take_line, "tick": _interpolate}


def sensor(point: "Point", with_matrix: bool) -> Record:
    operator = point.observations.operator
    indices = None if with_matrix else operator.selection(point.dim)
    if indices is None:
        fields = operator.fields(point.dim, point.width, point.time.dt) | {"apply": _multiply}
    else:
        fields = {"indices": indices, "hold": 0, "change": None, "apply": _select}
    source = _simulated(point) if point.table is None else _measured(point, fields)
    vectors = {
        "innovation": (point.observed,),
        "noise": (point.observed,),
        "present": np.ones(point.observed),
    }
    return Record(**fields, **vectors, count=(), changed=(), **{"tick": None, **source})


@kernel
def _multiply(own: Fields, x: Array, out: Array) -> None:
    out[:] = own.matrix @ x


@kernel
def _select(own: Fields, x: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = own.present[i] * x[whole(own.indices[i])]


@kernel
def _simulate(own: Fields, stream: Fields, step: int, data: Any) -> None:
    """H and the noise for the observation in `step`, or at its end."""
    count = whole(own.count)
    if count == 0 or (own.hold and (own.interval or step % own.hold == 0)):
        own.change(stream, step, count)
        own.changed = splat(1.0)
    if own.noisy:
        draw(stream, OBSERVATION_NOISE, count, column(own.draws).T, True)
        own.noise[:] = 0.0
        own.colour.add(own.draws, own.noise)
    own.count += 1.0
    own.due += own.interval


@kernel
def _mask(own: Fields) -> None:
    for i in range(len(own.present)):
        own.matrix[i] = own.present[i] * own.full[i]


@kernel
def _load(own: Fields, data: Any, row: int, out: Array) -> None:
    if whole(own.count) == 0:
        own.changed = splat(1.0)
    for i in range(len(out)):
        value = data[row, 1 + i]
        present = value == value
        out[i] = value if present else 0.0
        if present != whole(own.present[i]):
            own.present[i] = 1.0 if present else 0.0
            own.changed = splat(1.0)
    if whole(own.changed):
        own.mask()
    own.count += 1.0


@kernel
def _take_row(own: Fields, stream: Fields, step: int, data: Any) -> None:
    row = whole(own.count)
    _load(own, data, row, own.noise)
    own.due = int(data[row + 1, 0])


@kernel
def _take_line(own: Fields, stream: Fields, step: int, data: Any) -> None:
    """A step follows the piece of the interpolant in which its middle lies."""
    row = whole(own.row)
    while data[row + 1, 0] <= step + 0.5:
        row += 1
    own.row, own.origin = splat(row), data[row, 0] * own.dt
    _load(own, data, row, own.value)
    for i in range(len(own.slope)):
        own.slope[i] = data[row, 1 + len(own.slope) + i]


@kernel
def _interpolate(own: Fields, time: Lanes) -> None:
    own.noise[:] = own.value + (time - own.origin) * own.slope
