"""What every part of a spec is made of: strict numbers, matrices, and no unknown keys."""

import difflib
import math
from collections.abc import Iterable
from typing import Annotated, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, ConfigDict, Field, ValidationError, WrapValidator

from ..errors import SpecError
from .descriptions import Described

Floats: TypeAlias = NDArray[Any]  # of float64
Integers: TypeAlias = NDArray[np.intp]


class Section(Described):
    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        strict=True,
        allow_inf_nan=False,
        defer_build=True,
    )


def one_of(description: str) -> WrapValidator:
    """Replace the complaints of each branch of a union by one sentence."""

    def validate(value: Any, handler: Any) -> Any:
        try:
            return handler(value)
        except ValidationError:
            raise ValueError(f"must be {description}") from None

    return WrapValidator(validate)


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


_WHOLE = BeforeValidator(_whole)
Count = Annotated[int, Field(ge=1, lt=2**31), _WHOLE]
Index = Annotated[int, Field(ge=0, lt=2**53), _WHOLE]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Numbers = Annotated[float | list[float], one_of("a number or a list of numbers")]
Square = Annotated[
    float | list[float] | list[list[float]],
    one_of("a number (times the identity), a list (the diagonal) or a list of rows"),
]


# By their spelling alone, these would suggest another filter or none.
_KNOWN_AS = {"ekf": "kalman", "kf": "kalman", "3dvar": "var3d", "nudging": "luenberger"}


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The remedy for a name that is not among the choices."""
    names = list(choices)
    word = word.lower()[:100]
    if _KNOWN_AS.get(word) in names:
        word = _KNOWN_AS[word]
    close = difflib.get_close_matches(word, names, n=1)
    return f"did you mean {close[0]}?" if close else f"use one of {', '.join(names)}"


def steps_in(duration: float, dt: float, field: str) -> int:
    """`duration / dt`, which must be whole up to rounding."""
    ratio = duration / dt
    if ratio > 2**53:
        raise SpecError((field, f"is {ratio:.3g} steps of time.dt ({dt:g}), too many to count; shorten it"))
    if math.isclose(ratio, round(ratio), rel_tol=1e-12, abs_tol=1e-9) and (round(ratio) or not duration):
        return round(ratio)
    near = " or ".join(f"{n * dt:.12g}" for n in (math.floor(ratio), math.floor(ratio) + 1) if n)
    raise SpecError((field, f"{duration:.15g} is not a multiple of time.dt ({dt:.15g}); use {near}"))
