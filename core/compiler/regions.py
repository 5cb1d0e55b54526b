"""Which memory an array or a record stands for, and whether two may overlap."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from .linear import ZERO, Linear, Symbol, serial_numbers


class Root:
    """A piece of memory. It overlaps no other, unless both are parameters: only a caller knows those."""

    def __init__(
        self, *, is_parameter: bool = False, is_record: bool = False, is_local: bool = False
    ) -> None:
        self.is_parameter = is_parameter
        self.is_record = is_record
        """Whether the parameter is a record, and not an array."""
        self.is_local = is_local
        self.serial = next(serial_numbers)


class Promise:
    """One call of `disjoint`."""

    def __init__(self, *regions: "Region") -> None:
        self.serial = min(
            max((symbol.serial for first in each.origin for symbol, _ in first.terms), default=0)
            for each in regions
        )
        """One of the arrays depends on no younger symbol, so all turns of a younger loop share it."""


class Region(NamedTuple):
    """A box inside one array, which is a root or a field of one. A record counts as a vector."""

    root: Root
    start: int
    """Of the array in the root."""
    shape: tuple[int, ...]
    """Of the array."""
    origin: tuple[Linear, ...]
    sizes: tuple[int, ...]
    """Of the box, along each axis of the array."""
    axes: tuple[int | None, ...]
    """For each axis that the kernel sees, the array's. The one that `column` adds is None."""
    promises: tuple[tuple[Promise, int], ...] = ()
    """For each call of `disjoint` that this came through, the call and which argument it was."""
    is_exclusive: bool = False
    """Whether it came through `exclusive`."""

    @classmethod
    def whole(cls, root: Root, shape: tuple[int, ...], start: int = 0) -> "Region":
        return cls(root, start, shape, (ZERO,) * len(shape), shape, tuple(range(len(shape))))

    def field(self, offset: int, shape: tuple[int, ...]) -> "Region":
        field = Region.whole(self.root, shape, self.start + offset)
        return field._replace(is_exclusive=True) if self.is_exclusive else field

    def box(self, firsts: Sequence[Linear], counts: Sequence[int], dropped: int = 0) -> "Region":
        """A part along the leading axes, of which the first `dropped` are no longer seen."""
        origin, sizes = list(self.origin), list(self.sizes)
        for axis, first, count in zip(self.axes, firsts, counts, strict=False):
            if axis is not None:
                origin[axis] = origin[axis].plus(first)
                sizes[axis] = count
        return Region(*self[:3], tuple(origin), tuple(sizes), self.axes[dropped:], *self[6:])

    def substituted(self, meaning: Callable[[Symbol], Linear]) -> "Region":
        if not any(first.terms for first in self.origin):
            return self
        return self._replace(origin=tuple(first.substituted(meaning) for first in self.origin))

    def inside(self, argument: "Region") -> "Region":
        """This region of a parameter, as the caller sees it who passes `argument`."""
        if self.root.is_record:
            return Region(argument.root, argument.start + self.start, *self[2:7], argument.is_exclusive)
        axes = tuple(None if axis is None else argument.axes[axis] for axis in self.axes)
        box = argument.box(self.origin, self.sizes)
        return Region(*box[:5], axes, self.promises + argument.promises, argument.is_exclusive)


def are_disjoint(a: Region, b: Region) -> bool:
    """Whether that is proven, or promised."""
    if 0 in a.sizes or 0 in b.sizes or any((call, 1 - side) in b.promises for call, side in a.promises):
        return True
    if a.root is not b.root:
        return not (a.root.is_parameter and b.root.is_parameter)
    if (a.start, a.shape) != (b.start, b.shape):
        return a.start + math.prod(a.shape) <= b.start or b.start + math.prod(b.shape) <= a.start
    return any(
        second.plus(first, -1).is_at_least(before) or first.plus(second, -1).is_at_least(after)
        for first, before, second, after in zip(a.origin, a.sizes, b.origin, b.sizes, strict=True)
    )


def are_aligned(a: Region, b: Region) -> bool:
    """Whether two regions of one shape are either the same, element for element, or disjoint.

    So are two rows of a matrix, whatever their indices.
    """
    return a[:3] == b[:3] and all(
        mine == other and a.origin[mine] == b.origin[mine]
        for mine, other in zip(a.axes, b.axes, strict=True)
        if mine is not None and a.sizes[mine] > 1
    )
