"""The types of a kernel's values. Arrays are in `arrays.py`, and records in `layouts.py`."""

from dataclasses import dataclass


class Kind:
    """The type of a value that only the running code knows."""

    name = ""

    def __repr__(self) -> str:
        return self.name


class BoolType(Kind):
    name = "bool"


class IntType(Kind):
    name = "int"


class FloatType(Kind):
    """A number that all lanes share."""

    name = "float"


class LanesType(Kind):
    name = "Lanes"


class MaskType(Kind):
    name = "Mask"


BOOL, INT, FLOAT, LANES, MASK = BoolType(), IntType(), FloatType(), LanesType(), MaskType()


@dataclass(frozen=True, repr=False)
class Span(Kind):
    """The index of an `across` loop: an integer that grows by `step` from one lane to the next."""

    step: int = 1
    name = "index of across"


@dataclass(frozen=True)
class Buffer(Kind):
    """One of NumPy's arrays, which all lanes share and a kernel only reads."""

    entries: Kind
    axes: int


@dataclass(frozen=True)
class Buffers(Kind):
    """A named tuple of NumPy's matrices of floats."""

    names: tuple[str, ...]


@dataclass(frozen=True)
class Output(Kind):
    """The vector in which `advance` saves numbers. Only the running code knows its length."""

    shape = (2**63,)


NUMBERS = (IntType, FloatType)
SCALARS = (LanesType, *NUMBERS, BoolType, Span)
