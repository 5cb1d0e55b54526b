"""Records: the numbers that a run holds, declared in a class beside the kernels that work on them.

In Python a record holds its starting values. Inside a kernel it is one pointer, whose type has the
offsets, shapes and methods, so that generic code compiles to code for exactly these sizes.
"""

import hashlib
import inspect
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from types import FunctionType
from typing import Annotated, Any, ClassVar, NamedTuple, TypeAlias, TypeVar, dataclass_transform, get_origin

import numpy as np
from numpy.typing import NDArray

from .kernels import Kernel
from .layouts import ByColumns, Constant, Layout
from .values import Field, Lanes, Matrices, Matrix, Vector

Size: TypeAlias = Annotated[int, "size"]
"""A constant of the compiled code, which takes no room. `zeros` refers to it by name."""
Integer: TypeAlias = Annotated[int, "integer"]
"""A count or a flag that may change, and is the same in all runs that advance together."""
PerRun: TypeAlias = Lanes
"""A number in which runs may differ, so that a sweep over it needs only one kernel."""

R = TypeVar("R", bound="Record")
_ARRAYS = {Vector: 1, Matrix: 2, Matrices: 3}
_REQUIRED = object()
_LONG = 2**17  # entries of an array, of which a record should hold no needless copy


@dataclass(frozen=True)
class _Zeros:
    dims: tuple[str | int, ...]
    by_columns: str | bool


def zeros(*dims: str | int, by_columns: str | bool = False) -> Any:
    """The default of a field that starts at zero. Each dimension is a number, or the name of a `Size`.

    A matrix lies in memory row after row, unless it is `by_columns`, which may name a `Size` too. Kernels
    index both alike.
    """
    return _Zeros(dims, by_columns)


class _Declared(NamedTuple):
    annotation: object
    default: Any


@cache
def _layout(owner: type["Record"], kinds: tuple[Any, ...]) -> Layout:
    return Layout(owner, tuple(zip(owner._declared, kinds, strict=True)))


@dataclass_transform(kw_only_default=True, eq_default=False)
class Record:
    """A subclass declares fields by annotations, and methods by `@kernel`. It is made with keywords.

    A field is a `Size`, an `Integer`, a `PerRun`, a `Vector`, a `Matrix` or another record. An array is
    given as a NumPy array, or has `zeros(...)` as its default. If it is given as integers, all runs that
    advance together share it, and `whole` reads its entries.
    """

    persistent: ClassVar[tuple[str, ...]] = ()
    """The fields, besides those that its bases list, whose values one step leaves for a later one. A saved
    filter holds them under these names, so they are a stored format; see `engine/persistence.py`."""
    _declared: ClassVar[dict[str, _Declared]] = {}
    _defaults: ClassVar[dict[str, Any]] = {}

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        declared = dict(cls._declared)
        for name, annotation in inspect.get_annotations(cls, eval_str=True).items():
            if get_origin(annotation) is not ClassVar:
                declared[name] = _Declared(annotation, vars(cls).get(name, _REQUIRED))
        for name, (annotation, default) in declared.items():
            _check(f"{cls.__name__}.{name}", annotation, default, declared)
            setattr(cls, name, Field(cls, name))
        cls._declared, cls._defaults = declared, {name: each.default for name, each in declared.items()}
        for name, member in vars(cls).items():
            replaces = isinstance(getattr(super(cls, cls), name, None), Kernel | FunctionType)
            if replaces and name[0] != "_" and not isinstance(member, Kernel):
                raise TypeError(f"{cls.__name__}.{name} replaces a kernel; mark it @kernel")

    def __init__(self, **given: Any) -> None:
        """A point may make some thirty, so this is written for speed."""
        values = self._defaults | given
        if len(values) > len(self._declared):
            raise TypeError(f"{type(self).__name__} has no field {(given.keys() - self._declared).pop()}")
        kinds, shared, self._starts = [], [], {}
        for (name, value), (annotation, _) in zip(values.items(), self._declared.values(), strict=True):
            if value is _REQUIRED:
                raise TypeError(f"{type(self).__name__} needs a value for {name}")
            if annotation is Size:
                kinds.append(Constant(int(value)))
            elif type(value) is _Zeros:
                shape = tuple([int(values[dim]) if isinstance(dim, str) else dim for dim in value.dims])
                by_columns = values[flag] if type(flag := value.by_columns) is str else flag
                kinds.append(ByColumns(shape) if by_columns else shape)
            else:
                kind, common = _kind(annotation, value)
                kinds.append(kind)
                shared.append(common)
                self._starts[name] = _compact(value) if _is_long(value) else value
        self._layout, self._shared = _layout(type(self), tuple(kinds)), tuple(shared)

    @property
    def flat(self) -> Vector:
        """In a kernel: the whole record as one vector."""
        raise TypeError("flat exists only inside a kernel")

    def __getitem__(self, kind: type[R]) -> R:
        """In a kernel: the first record of this class, at any depth inside this one."""
        raise TypeError("records are searched only inside a kernel")


def _check(field: str, annotation: object, default: object, declared: dict[str, _Declared]) -> None:
    kind = get_origin(annotation) or annotation
    if annotation not in (Size, Integer, PerRun, *_ARRAYS) and not (
        isinstance(kind, type) and issubclass(kind, Record)
    ):
        raise TypeError(f"{field} must be a Size, an Integer, a PerRun, a Vector, a Matrix or a record")
    if not isinstance(default, _Zeros):
        return
    if len(default.dims) != (needed := _ARRAYS.get(annotation, 0)):  # type: ignore
        raise TypeError(f"{field} needs {needed} dimensions, but zeros has {len(default.dims)}")
    for dim in (*default.dims, default.by_columns):
        if isinstance(dim, str) and (dim not in declared or declared[dim].annotation is not Size):
            raise TypeError(f"{field} has the dimension {dim!r}; declare it as `{dim}: Size`")


def _is_long(value: object) -> bool:
    return type(value) is np.ndarray and value.size > _LONG


def _compact(array: NDArray[Any]) -> NDArray[Any]:
    """One number in place of many that are equal."""
    first = array.flat[0]
    is_uniform = (array == first).all() and (np.signbit(array) == np.signbit(first)).all()
    return np.broadcast_to(first, array.shape) if is_uniform else array


def _kind(annotation: object, value: Any) -> tuple[Any, object]:
    """A field's part of the layout, and what runs must share of it."""
    if annotation is Integer:
        return int, int(value)
    if annotation is PerRun:
        return (), None
    if isinstance(value, Record):
        return value._layout, value._shared
    if value.dtype.kind != "i":
        return value.shape, None
    return value.shape, hashlib.sha256(value.ravel()).digest() if _is_long(value) else value.tobytes()


def group(kind: type[R], records: list[Record]) -> R:
    """One record that holds these. A call of one of `kind`'s optional methods goes to each in turn."""
    return _group_class(kind, len(records))(**{f"part{n}": each for n, each in enumerate(records)})


@cache
def _group_class(kind: type[R], count: int) -> type[R]:
    members = {"__annotations__": {f"part{n}": Record for n in range(count)}, "_is_group": True}
    return type(f"{kind.__name__}Group", (kind,), members)  # type: ignore


def layout_of(record: Record) -> Layout:
    return record._layout


def shared_by(record: Record) -> object:
    """The integers on which runs must agree to advance together."""
    return record._shared


def starting_values(record: Record, first: int = 0) -> Iterator[tuple[int, Any]]:
    """Each number or array that was given, with its offset. All other fields start at zero."""
    for name, value in record._starts.items():
        offset = first + record._layout.data[name][0]
        if isinstance(value, Record):
            yield from starting_values(value, offset)
        else:
            yield offset, value


def held_bytes(record: Record) -> int:
    """Of its starting values."""
    return sum(value.nbytes for _, value in starting_values(record) if any(getattr(value, "strides", ())))


def write(record: Record, out: NDArray[np.float64]) -> None:
    """Put the starting values into a vector of as many zeros as the record's layout has numbers."""
    for offset, value in starting_values(record):
        if _is_long(value) and not any(value.strides):
            if value.flat[0] or np.signbit(value.flat[0]):  # zeros take no memory until they are touched
                out[offset : offset + value.size] = value.flat[0]
        elif isinstance(value, np.ndarray):
            out[offset : offset + value.size] = value.ravel()
        else:
            out[offset] = value
