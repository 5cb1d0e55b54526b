"""What an open restart file offers, whatever its format."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..schema.section import Floats
from .encoding import Encoding


class RestartFileError(InputError):
    """A restart file cannot be read or written. The message names the file."""


class NotFiniteError(RestartFileError):
    """A file is whole, but has NaN or infinity in its state, as after a model has blown up."""


@dataclass(frozen=True)
class Stored:
    """One variable of an open file. Its arrays hold the stored numbers, in the order z, y, x."""

    axes: tuple[str, ...]
    """Those of z, y and x that it has."""
    shape: tuple[int, ...]
    encoding: Encoding
    get: Callable[[], NDArray[np.number]]
    put: Callable[[NDArray[np.number]], None]


@dataclass(frozen=True)
class Contents:
    """The variables of the state in an open file, and where they lie."""

    variables: Mapping[str, Stored]
    coordinates: Mapping[str, Floats] = field(default_factory=dict)
    """Of those axes for which the file has any."""
    is_spherical: bool = False
    """Whether x and y are longitude and latitude, in degrees."""
    dimensions: Mapping[str, str] = field(default_factory=dict)
    """The axis that each named dimension runs along."""
    meanings: Mapping[str, str] = field(default_factory=dict)
    """What the files of one ensemble agree on, if they state it: the time, and each variable's unit."""
    is_pressure: bool = False
    """Whether z is the pressure of the air."""
