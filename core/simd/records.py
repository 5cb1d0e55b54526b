"""Records: named arrays at fixed offsets of one buffer, with the kernels that work on them.

A `Record` is described in Python, field by field. Inside a kernel it is one pointer, and its type
holds the offsets, shapes and methods, so generic code compiles to code for exactly these sizes.

| field's value | inside a kernel |
| --- | --- |
| a float or a NumPy array | lanes, or an array of lanes: each run has its own value |
| a `Later` | the same, computed only when a run starts |
| a tuple | the same, of this shape, starting at zero |
| an int or a bool | an integer, which all lanes must share |
| an array of integers | an array of lanes that all lanes must share; read it with `whole` |
| a `Record` | a record |
| a kernel | a method: `record.name(...)` calls it with the record first |
| None | a method that calls the method of that name on each record inside, if there is any |

`record.flat` is the whole record as one vector.
"""

import hashlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from types import FunctionType
from typing import Any, TypeAlias

import numpy as np
from numba.core import types
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr, signature
from numba.extending import (
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
)
from numpy.typing import NDArray

from .algebra import store
from .arrays import INDEX, POINTER, ArrayType
from .lanes import LANES, first_lane

Fields: TypeAlias = Any  # a record as a kernel sees it


@dataclass(frozen=True)
class Later:
    """An array that costs too much to compute while a spec is being checked."""

    shape: tuple[int, ...]
    compute: Callable[[], NDArray[Any]]


class Layout(types.Type):
    """The numba type of a record. Its name is a digest of everything that shapes compiled code."""

    def __init__(self, fields: tuple[tuple[str, Any], ...]) -> None:
        self.data: dict[str, tuple[int, Any]] = {}
        self.methods: dict[str, Any] = {}
        self.size = 0
        for name, kind in fields:
            if kind is int:
                self._place(name, types.intp, 1)
            elif isinstance(kind, Layout):
                self._place(name, kind, kind.size)
            elif isinstance(kind, tuple):
                self._place(name, ArrayType(kind) if kind else LANES, math.prod(kind))
            else:
                self.methods[name] = kind
        self.data["flat"] = 0, ArrayType((self.size,))
        methods = {n: m and m.__name__ for n, m in self.methods.items()}
        super().__init__("Record" + hashlib.sha256(repr((self.data, methods)).encode()).hexdigest()[:24])

    def _place(self, name: str, kind: Any, size: int) -> None:
        self.data[name] = self.size, kind
        self.size += size

    def shape(self, path: str) -> tuple[int, ...]:
        name, _, rest = path.partition(".")
        kind = self.data[name][1]
        return kind.shape(rest) if rest else getattr(kind, "shape", ())

    def positions(self, path: str) -> NDArray[np.intp]:
        """Where each element of the field at a dotted path lies in the buffer."""
        name, _, rest = path.partition(".")
        offset, kind = self.data[name]
        if rest:
            return offset + kind.positions(rest)
        shape = getattr(kind, "shape", ())
        return offset + np.arange(math.prod(shape)).reshape(shape)

    def callees(self, name: str) -> Iterator[tuple[int, "Layout", Any]]:
        """The offset, layout and kernel of everything that a call of this method reaches."""
        if self.methods[name]:
            yield 0, self, self.methods[name]
            return
        for offset, kind in self.data.values():
            if isinstance(kind, Layout) and name in kind.methods:
                yield from ((offset + at, inner, callee) for at, inner, callee in kind.callees(name))


_layout = cache(Layout)
register_model(Layout)(lambda manager, kind: models.PrimitiveModel(manager, kind, POINTER))


class Record:
    """The layout and the starting values of one run's share of a record."""

    def __init__(self, **fields: Any) -> None:
        """A sweep makes a dozen of these for each point, so it sorts the fields in one pass."""
        kinds, shared = [], []
        self._values: list[tuple[str, Any]] = []
        for name, value in fields.items():
            kind = value
            if not (value is None or type(value) in (tuple, FunctionType)):
                self._values.append((name, value))
                kind, common = _kind(value)
                shared.append(common)
            kinds.append((name, kind))
        self.layout: Layout = _layout(tuple(kinds))
        self.shared = tuple(shared)
        """The integers, on which runs must agree to travel in the same group of lanes."""

    def write(self, out: NDArray[np.float64]) -> None:
        """Put the starting values into a vector of `layout.size` zeros."""
        for name, value in self._values:
            offset = self.layout.data[name][0]
            if isinstance(value, Record):
                value.write(out[offset:])
            elif isinstance(value, int | float):
                out[offset] = value
            else:
                array = value.compute() if isinstance(value, Later) else value
                out[offset : offset + array.size] = array.ravel()


def _kind(value: Any) -> tuple[Any, Any]:
    """Its part of the layout, and what lanes must share of it."""
    if isinstance(value, Record):
        return value.layout, value.shared
    if isinstance(value, int):
        return int, value
    if isinstance(value, float):
        return (), None
    return value.shape, value.tobytes() if isinstance(value, np.ndarray) and value.dtype.kind == "i" else None


@cache
def _method(name: str) -> type[AbstractTemplate]:
    class Call(AbstractTemplate):
        key = (Layout, name)
        this: Layout

        def generic(self, arguments: tuple[Any, ...], keywords: Any) -> Any:
            kinds = [types.unliteral(kind) for kind in arguments]
            for _, layout, callee in self.this.callees(name):
                callee.specialise(layout, *kinds)
            return signature(types.none, *kinds, recvr=self.this)

    @lower_builtin(Call.key, Layout, types.VarArg(types.Any))
    def _(context: Any, builder: Any, call: Any, values: Any) -> Any:
        for offset, layout, callee in call.args[0].callees(name):
            _, emit = callee.specialise(layout, *call.args[1:])
            emit(context, builder, builder.gep(values[0], [INDEX(offset)]), *values[1:])
        return context.get_dummy_value()

    return Call


@infer_getattr
class _Attributes(AttributeTemplate):
    key = Layout

    def generic_resolve(self, record: Layout, name: str) -> Any:
        if name in record.methods:
            return types.BoundFunction(_method(name), record)
        return record.data[name][1] if name in record.data else None


@lower_getattr_generic(Layout)
def _get(context: Any, builder: Any, record: Layout, pointer: Any, name: str) -> Any:
    offset, kind = record.data[name]
    address = builder.gep(pointer, [INDEX(offset)], inbounds=True)
    if kind == types.intp:
        return first_lane(builder, builder.load(address))
    return builder.load(address) if kind == LANES else address


@lower_setattr_generic(Layout)
def _set(context: Any, builder: Any, call: Any, values: Any, name: str) -> None:
    offset, kind = call.args[0].data[name]
    address = builder.gep(values[0], [INDEX(offset)], inbounds=True)
    store(context, builder, LANES if kind == types.intp else kind, address, kind, values[1])
