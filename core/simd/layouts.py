"""Where a record's fields lie in its buffer, and how numba reads them and calls its methods."""

import hashlib
import math
import operator
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numba.core import types
from numba.core.imputils import lower_constant
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr, signature
from numba.extending import (
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    typeof_impl,
)
from numpy.typing import NDArray

from .algebra import store
from .arrays import INDEX, POINTER, ArrayType
from .lanes import LANES, first_lane, implements
from .values import Field


class RecordClass(type):
    """The class of the classes of records, so that numba can take one as a value."""


@dataclass(frozen=True)
class Constant:
    value: int


class Layout(types.Type):
    """The numba type of a record. Its name is a digest of everything that shapes compiled code."""

    def __init__(self, owner: type, fields: tuple[tuple[str, Any], ...]) -> None:
        self.owner, self.size = owner, 0
        self.constants: dict[str, int] = {}
        self.data: dict[str, tuple[int, Any]] = {}
        """The offset and the numba type of each field."""
        for name, kind in fields:
            if isinstance(kind, Constant):
                self.constants[name] = kind.value
            elif kind is int:
                self._place(name, types.intp, 1)
            elif isinstance(kind, Layout):
                self._place(name, kind, kind.size)
            else:
                self._place(name, ArrayType(kind) if kind else LANES, math.prod(kind))
        self.data["flat"] = 0, ArrayType((self.size,))
        members = {name: getattr(owner, name, None) for name in dir(owner)}
        self.methods: dict[str, Any] = {n: m for n, m in members.items() if hasattr(m, "specialise")}
        kernels = [method.__name__ for method in self.methods.values()]
        described = repr((owner.__module__, owner.__name__, self.constants, self.data, kernels))
        super().__init__(owner.__name__ + hashlib.sha256(described.encode()).hexdigest()[:24])

    def _place(self, name: str, kind: Any, size: int) -> None:
        self.data[name] = self.size, kind
        self.size += size

    def _parts(self) -> Iterator[tuple[int, "Layout"]]:
        return ((offset, kind) for offset, kind in self.data.values() if isinstance(kind, Layout))

    def _records(self, offset: int = 0) -> Iterator[tuple[int, "Layout"]]:
        yield offset, self
        for at, part in self._parts():
            yield from part._records(offset + at)

    def find(self, owner: type) -> tuple[int, "Layout"]:
        """The offset and the layout of the first record of this class, at any depth."""
        for offset, layout in self._records():
            if issubclass(layout.owner, owner):
                return offset, layout
        raise LookupError(f"{self.owner.__name__} holds no {owner.__name__}")

    def positions(self, field: Field) -> NDArray[np.intp]:
        """Where each element of a field lies in the buffer, in the field's shape."""
        first, layout = self.find(field.owner)
        offset, kind = layout.data[field.name]
        shape = getattr(kind, "shape", ())
        return first + offset + np.arange(math.prod(shape)).reshape(shape)

    def callees(self, name: str) -> Iterator[tuple[int, "Layout", Any]]:
        """The offset, layout and kernel of everything that a call of this method reaches."""
        if not self.methods[name].is_optional:
            yield 0, self, self.methods[name]
        elif hasattr(self.owner, "_is_group"):
            for offset, part in self._parts():
                yield from ((offset + at, inner, callee) for at, inner, callee in part.callees(name))


register_model(Layout)(lambda manager, kind: models.PrimitiveModel(manager, kind, POINTER))


@cache
def _method(name: str) -> type[AbstractTemplate]:
    class Call(AbstractTemplate):
        key = (Layout, name)
        this: Layout

        def generic(self, arguments: tuple[Any, ...], keywords: Any) -> Any:
            kinds, result = [types.unliteral(kind) for kind in arguments], types.none
            for _, layout, callee in self.this.callees(name):
                result, _ = callee.specialise(layout, *kinds)
            return signature(result, *kinds, recvr=self.this)

    @lower_builtin(Call.key, Layout, types.VarArg(types.Any))
    def _(context: Any, builder: Any, call: Any, values: Any) -> Any:
        result = context.get_dummy_value()
        for offset, layout, callee in call.args[0].callees(name):
            _, emit = callee.specialise(layout, *call.args[1:])
            result = emit(context, builder, builder.gep(values[0], [INDEX(offset)]), *values[1:])
        return result

    return Call


@infer_getattr
class _Attributes(AttributeTemplate):
    key = Layout

    def generic_resolve(self, record: Layout, name: str) -> Any:
        if name in record.methods:
            return types.BoundFunction(_method(name), record)
        if name in record.constants:
            return types.intp
        return record.data[name][1] if name in record.data else None


@lower_getattr_generic(Layout)
def _get(context: Any, builder: Any, record: Layout, pointer: Any, name: str) -> Any:
    if name in record.constants:
        return INDEX(record.constants[name])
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


class _ClassType(types.Dummy):
    def __init__(self, owner: type) -> None:
        self.owner = owner
        super().__init__(f"Class({owner.__module__}.{owner.__qualname__})")


typeof_impl.register(RecordClass)(lambda owner, context: _ClassType(owner))
register_model(_ClassType)(models.OpaqueModel)
lower_constant(_ClassType)(lambda context, builder, kind, owner: context.get_dummy_value())


@implements(operator.getitem, (Layout, _ClassType))
def _inner(record: Layout, kind: _ClassType) -> Any:
    offset, layout = record.find(kind.owner)
    return layout, lambda context, builder, pointer, _: builder.gep(pointer, [INDEX(offset)], inbounds=True)
