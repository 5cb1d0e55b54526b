"""Fields, indices and views: finding a place in memory, reading it and storing to it."""

import operator
from typing import TypeGuard

from llvmlite import ir

from .algebra import store
from .arrays import ArrayType
from .checking import fail_if_overlapping, is_outside
from .constants import MISSING, constant, member
from .errors import KernelError
from .instructions import INDEX, constant_table, variable
from .kinds import FLOAT, INT, LANES, Buffer, Buffers, IntType, Kind, Output, Span
from .lanes import address_type, doubles, first_lane, load, widths
from .layouts import Layout
from .linear import ZERO
from .operands import Method, Operand, Value, View
from .operations import Operations, step_of
from .regions import Promise, Region, Root
from .scalars import PLAIN

_NUMBER = ArrayType(())


def is_array(operand: Operand) -> TypeGuard[View]:
    return isinstance(operand, View) and isinstance(operand.kind, ArrayType)


def _array(operand: Operand, function: str, *axes: int) -> ArrayType:
    if not is_array(operand) or len(operand.kind.shape) not in axes:
        wanted = " or ".join(("a vector", "a matrix", "matrices")[count - 1] for count in axes)
        raise KernelError(f"{function} takes {wanted}, not {getattr(operand, 'kind', operand)}")
    return operand.kind


def _size(operand: Operand) -> int:
    if type(operand) is not int or operand < 0:
        raise KernelError("a size must be known while compiling, and not negative")
    return operand


class Places(Operations):
    def part(self, record: View, offset: int, kind: Kind) -> View:
        """What lies at an offset in a record. One number is an array with no axes."""
        address = self.builder.gep(record.code, [INDEX(offset)], inbounds=True) if offset else record.code
        if isinstance(kind, Layout):
            return View(kind, address, record.region.field(offset, (kind.size,)))
        array = kind if isinstance(kind, ArrayType) else _NUMBER
        return View(array, address, record.region.field(offset, array.shape))

    def _field(self, record: Operand, name: str) -> tuple[Kind, View]:
        layout = getattr(record, "kind", type(record).__name__)
        if not isinstance(layout, Layout) or name not in layout.data:
            raise KernelError(f"{layout} has no field {name}")
        offset, kind = layout.data[name]
        return kind, self.part(record, offset, kind)

    def attribute(self, owner: Operand, name: str) -> Operand:
        if not isinstance(owner, Value):
            if (found := member(owner, name)) is MISSING:
                raise KernelError(f"a kernel finds no {name} in {getattr(owner, '__name__', owner)}")
            return constant(name, found)
        kind = owner.kind
        if isinstance(kind, Buffers) and name in kind.names:
            return Value(Buffer(FLOAT, 2), self.builder.extract_value(owner.code, kind.names.index(name)))
        if isinstance(kind, ArrayType) and name == "shape":
            return kind.shape
        if isinstance(owner, View) and isinstance(kind, ArrayType) and name == "T":
            return View(kind.transposed, owner.code, owner.region._replace(axes=owner.region.axes[::-1]))
        if isinstance(owner, View) and isinstance(kind, Layout) and name in kind.methods:
            return Method(owner, kind, name)
        if isinstance(kind, Layout) and name in kind.constants:
            return kind.constants[name]
        kind, place = self._field(owner, name)
        if kind is not INT:
            return self.content(place)
        self.effects.read(place.region)
        return Value(INT, first_lane(self.builder, self.builder.load(place.code)))

    def set_attribute(self, record: Operand, name: str, operand: Operand) -> None:
        kind, place = self._field(record, name)
        if kind is not INT and kind is not LANES:
            whole = name if isinstance(kind, ArrayType) else f"{name}.flat"
            raise KernelError(f"a field cannot be made to stand for another array; store in {whole}[:]")
        self.put(place, self.value(operand, INT) if kind is INT else operand)

    def content(self, place: View) -> Value:
        """The number that is there, or else the place itself."""
        if isinstance(place.kind, Layout) or place.kind.shape:
            return place
        self.effects.read(place.region)
        return Value(LANES, load(self.builder, place.code, place.kind.apart))

    def put(self, place: View, operand: Operand) -> None:
        value = self.value(operand)
        operands = self.arrays_in(value)
        store(self.builder, place.kind, place.code, value.kind, value.code)
        self.effects.assign(place.region, operands)

    def _integer(self, index: Operand) -> Value:
        if type(index) is int or (isinstance(index, Value) and isinstance(index.kind, IntType | Span)):
            return self.value(index)
        shown = getattr(index, "kind", type(index).__name__)
        raise KernelError(f"an index must be an int, not {shown}; a column is a.T[j]")

    def _index(self, index: Operand, count: int) -> Value:
        if type(index) is int and -count <= index < 0:
            index += count
        value = self._integer(index)
        self.check_range(value, count)
        return value

    def _moved(self, array: View, firsts: list[Value], shape: tuple[int, ...], region: Region) -> View:
        """The part that begins at these indices, and has the array's last axes."""
        kind = array.kind
        apart = kind.apart + sum(step_of(n) * stride for n, stride in zip(firsts, kind.strides, strict=False))
        part = ArrayType(shape, kind.strides[len(kind.shape) - len(shape) :], "", apart)
        return View(part, kind.address(self.builder, array.code, [n.code for n in firsts]), region)

    def place(self, array: Operand, index: Operand) -> View:
        """A part of an array."""
        if isinstance(array, View) and isinstance(array.kind, Output):
            return self._output(array, self.value(self._integer(index), INT))
        indices = index if isinstance(index, tuple) else () if isinstance(index, slice) else (index,)
        if not is_array(array) or len(indices) > len(array.kind.shape):
            raise KernelError(f"{getattr(array, 'kind', type(array).__name__)} has no such part")
        if not indices:
            return array
        firsts = list(map(self._index, indices, array.kind.shape))
        region = array.region.box([each.linear for each in firsts], [1] * len(firsts), len(firsts))
        return self._moved(array, firsts, array.kind.shape[len(firsts) :], region)

    def _output(self, output: View, index: Value) -> View:
        start, count = (self.builder.extract_value(output.code, n) for n in (0, 1))
        self.effects.index(index.linear, 2**63)
        if self.is_checking:
            self.check(is_outside(self.builder, index.code, 0, count), "an index is outside the array")
        address = self.builder.gep(start, [index.code], inbounds=True)
        return View(_NUMBER, address, output.region.box([index.linear], [1], 1))

    def item(self, owner: Operand, index: Operand) -> Operand:
        if isinstance(owner, tuple):
            return self._pick(owner, index) if isinstance(index, Value) else owner[index]
        if isinstance(owner, View) and isinstance(owner.kind, Layout):
            return self.part(owner, *owner.kind.find(index))
        if isinstance(owner, Value) and isinstance(owner.kind, Buffer):
            return self._entry(owner, index if isinstance(index, tuple) else (index,))
        return self.content(self.place(owner, index))

    def _entry(self, buffer: Value, indices: tuple[Operand, ...]) -> Value:
        """NumPy's arrays have sizes that only the running code knows."""
        found = []
        for axis, index in enumerate(indices[:2]):
            value = self._integer(index)
            is_from_end = type(index) is int and index < 0
            if is_from_end or self.is_checking:
                count = self.builder.extract_value(buffer.code, 1 + axis)
                if is_from_end:
                    value = self.apply(operator.add, value, Value(INT, count))
                if self.is_checking:
                    self.check(
                        is_outside(self.builder, value.code, 0, count), "an index is outside the array"
                    )
            self.effects.index(value.linear, 2**63)
            found.append(value)
        return self.apply(operator.getitem, buffer, *found, *indices[2:])

    def _pick(self, numbers: tuple[Operand, ...], index: Value) -> Value:
        if not numbers or index.kind is not INT or not all(isinstance(each, int | float) for each in numbers):
            raise KernelError(
                "only a tuple of constants takes an int that is found at run time; use unrolled"
            )
        kind, convert = (INT, int) if all(isinstance(each, int) for each in numbers) else (FLOAT, float)
        self.check_range(index, len(numbers))
        table = constant_table(
            self.builder, ir.Constant.literal_array([PLAIN[kind](convert(n)) for n in numbers])
        )
        return Value(kind, self.builder.load(self.builder.gep(table, [INDEX(0), index.code])))

    def local(self, size: Operand) -> View:
        each = widths.lanes // widths.stored
        room = variable(self.builder, ir.Constant(ir.ArrayType(doubles(), _size(size)), None))
        kind = ArrayType((size,), (each,), "", 1 if each > 1 else 0)
        return View(
            kind, self.builder.bitcast(room, address_type()), Region.whole(Root(is_local=True), (size,))
        )

    def column(self, vector: View) -> View:
        kind = _array(vector, "column", 1)
        region = vector.region._replace(axes=(*vector.region.axes, None))
        return View(kind.viewed((*kind.shape, 1), (*kind.strides, 1)), vector.code, region)

    def as_matrix(self, array: View) -> View:
        return self.column(array) if len(_array(array, "as_matrix", 1, 2).shape) == 1 else array

    def exclusive(self, array: View) -> View:
        if not (isinstance(array, View) and isinstance(array.kind, Layout)):
            _array(array, "exclusive", 1, 2)
        return View(array.kind, array.code, array.region._replace(is_exclusive=True))

    def symmetric(self, matrix: View) -> View:
        kind = _array(matrix, "symmetric", 2)
        if kind.shape[0] != kind.shape[1]:
            raise KernelError(f"symmetric takes a square matrix, not one of shape {kind.shape}")
        return View(kind.viewed(kind.shape, kind.strides, "symmetric"), matrix.code, matrix.region)

    def corner(self, array: View, like: View) -> View:
        kind = _array(array, "corner", 1, 2)
        shape = _array(like, "corner", len(kind.shape)).shape
        if any(map(operator.gt, shape, kind.shape)):
            raise KernelError(f"{kind} has no corner of shape {shape}")
        return View(
            kind.viewed(shape, kind.strides), array.code, array.region.box([ZERO] * len(shape), shape)
        )

    def block(self, matrix: View, row: Operand, column: Operand, rows: Operand, columns: Operand) -> View:
        kind = _array(matrix, "block", 2)
        shape = (_size(rows), _size(columns))
        if any(map(operator.gt, shape, kind.shape)):
            raise KernelError(f"{kind} has no block of shape {shape}")
        firsts = [self._integer(row), self._integer(column)]
        for first, size, count in zip(firsts, shape, kind.shape, strict=True):
            self.check_range(first, count - size + 1)
        return self._moved(matrix, firsts, shape, matrix.region.box([each.linear for each in firsts], shape))

    def disjoint(self, first: View, second: View) -> tuple[View, ...]:
        views = first, second
        kinds = [_array(each, "disjoint", 1, 2) for each in views]
        if any(kind.apart for kind in kinds):
            raise KernelError("disjoint takes no array that differs between the turns of across")
        if self.is_checking:
            message = f"{self.effects.location}: the arrays overlap"
            fail_if_overlapping(self.builder, kinds, [first.code, second.code], message)
        call = Promise(first.region, second.region)
        return tuple(
            View(each.kind, each.code, each.region._replace(promises=(*each.region.promises, (call, side))))
            for side, each in enumerate(views)
        )
