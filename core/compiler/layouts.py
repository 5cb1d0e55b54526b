"""Where a record's fields lie in its buffer, and which kernels its methods are."""

import math
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .arrays import ArrayType
from .kernels import Kernel
from .kinds import (
    INT,
    LANES,
    Kind,
)
from .machine import WIDTH
from .values import Field

_LINE = 8
_LONG = 192


class Constant(int):
    """A size that is part of the compiled code."""


class ByColumns(NamedTuple):
    """A matrix that lies in memory column after column."""

    shape: tuple[int, ...]


def positions_from(first: int, kind: Kind) -> NDArray[np.intp]:
    """Where each entry of a field lies, in the field's shape."""
    shape = getattr(kind, "shape", ())
    return first + np.arange(math.prod(shape)).reshape(shape, order=order_of(kind))


def order_of(kind: Kind) -> Literal["C", "F"]:
    return "F" if isinstance(kind, ArrayType) and kind.strides[0] < kind.strides[-1] else "C"


class Layout(Kind):
    """The type of a record. There is one for each class and set of sizes."""

    def __init__(self, owner: type, fields: tuple[tuple[str, Any], ...]) -> None:
        self.owner = owner
        self.size = 0
        self.alignment = 1
        self.constants: dict[str, int] = {}
        self.data: dict[str, tuple[int, Any]] = {}
        """The offset and the type of each field."""
        for name, kind in fields:
            if isinstance(kind, Constant):
                self.constants[name] = int(kind)
            elif kind is int:
                self._place(name, INT, 1)
            elif isinstance(kind, Layout):
                self._place(name, kind, kind.size, kind.alignment)
            elif isinstance(kind, ByColumns):
                self._place(name, ArrayType(kind.shape, (1, kind.shape[0])), math.prod(kind.shape), _LINE)
            else:
                size = math.prod(kind)
                self._place(name, ArrayType(kind) if kind else LANES, size, _LINE if size >= _LONG else 1)
        self.size += -self.size % self.alignment
        self.data["flat"] = 0, ArrayType((self.size,))
        members = {name: getattr(owner, name, None) for name in dir(owner)}
        self.methods: dict[str, Kernel] = {n: m for n, m in members.items() if isinstance(m, Kernel)}
        self.name = owner.__name__
        self.is_group = hasattr(owner, "_is_group")
        self._found: dict[type, tuple[int, Layout] | None] = {}

    @property
    def runs(self) -> int:
        """How many share one buffer. The outermost record chooses the layout by its `single_run`."""
        return 1 if self.constants.get("single_run") or self.keeps_order else WIDTH

    @property
    def keeps_order(self) -> bool:
        """Whether its run is `alone`: in the lanes by itself, but with the side-by-side bits."""
        return bool(self.constants.get("alone"))

    def _place(self, name: str, kind: Kind, size: int, alignment: int = 1) -> None:
        self.size += -self.size % alignment
        self.alignment = max(self.alignment, alignment)
        self.data[name] = self.size, kind
        self.size += size

    def _parts(self) -> Iterator[tuple[int, "Layout"]]:
        return ((offset, kind) for offset, kind in self.data.values() if isinstance(kind, Layout))

    def records(self, offset: int = 0) -> Iterator[tuple[int, "Layout"]]:
        """The offset and the layout of this record, and of those inside it at any depth."""
        yield offset, self
        for at, part in self._parts():
            yield from part.records(offset + at)

    def find(self, owner: type) -> tuple[int, "Layout"]:
        """The offset and the layout of the first record of this class, at any depth."""
        if owner not in self._found:
            records = (each for each in self.records() if issubclass(each[1].owner, owner))
            self._found[owner] = next(records, None)
        if (found := self._found[owner]) is None:
            raise LookupError(f"{self.owner.__name__} holds no {owner.__name__}")
        return found

    def place(self, field: Field) -> tuple[int, tuple[int, ...]]:
        """The offset and the shape of a field."""
        first, layout = self.find(field.owner)
        offset, kind = layout.data[field.name]
        return first + offset, getattr(kind, "shape", ())

    def positions(self, field: Field) -> NDArray[np.intp]:
        """Where each element of a field lies in the buffer, in the field's shape."""
        first, layout = self.find(field.owner)
        offset, kind = layout.data[field.name]
        return positions_from(first + offset, kind)

    def order(self, field: Field) -> Literal["C", "F"]:
        """NumPy's name for how the entries of a field follow each other."""
        return order_of(self.find(field.owner)[1].data[field.name][1])

    def callees(self, name: str) -> Iterator[tuple[int, "Layout", Kernel]]:
        """The offset, layout and kernel of everything that a call of this method reaches."""
        if not self.methods[name].is_optional:
            yield 0, self, self.methods[name]
        elif self.is_group:
            for offset, part in self._parts():
                yield from ((offset + at, inner, callee) for at, inner, callee in part.callees(name))
