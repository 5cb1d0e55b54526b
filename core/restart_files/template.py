"""A restart file that stands for all of a model's: which numbers are the state, and where they lie."""

import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ..schema.section import Floats
from . import npy
from .contents import Contents, NotFiniteError, RestartFileError, Stored

_SAME_PLACE = 1e-6  # of the largest coordinate, which allows for single precision


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Begins each error with the file's name."""
    try:
        yield
    except RestartFileError as error:
        raise type(error)(f"{path} {error}") from None
    except FileNotFoundError:
        raise RestartFileError(f"{path} does not exist") from None
    except OSError as error:
        raise RestartFileError(f"{path} cannot be used: {error.strerror or error}") from None


@contextmanager
def _opened(
    path: Path, variables: Sequence[str], known: Mapping[str, str], writing: bool = False
) -> Iterator[Contents]:
    with path.open("rb") as file:
        start = file.read(len(npy.MAGIC))
    if not start:
        raise RestartFileError("is empty")
    if start == npy.MAGIC:
        with npy.opened(path, variables, writing) as contents:
            yield contents
    else:
        from . import netcdf  # whose library is slow to load

        with netcdf.opened(path, variables, known, writing) as contents:
            yield contents


def differing_variables(paths: Sequence[Path]) -> list[str]:
    """The arrays of real numbers that are not the same in all these NetCDF files. A .npy file has only u."""
    with _naming(paths[0]), paths[0].open("rb") as file:
        if file.read(len(npy.MAGIC)) == npy.MAGIC:
            return ["u"]
    from . import netcdf

    with _naming(paths[0]):
        first = netcdf.checksums(paths[0])
    alike = set(first)
    for path in paths[1:]:
        with _naming(path):
            alike = {name for name, own in netcdf.checksums(path, alike).items() if own == first[name]}
    return [name for name in first if name not in alike] or [*first]


def _cells(found: NDArray[np.bool_], mask: NDArray[np.bool_]) -> str:
    """Describes the cells that are `found` among those of the mask."""
    first = np.argwhere(np.atleast_1d(mask))[found.argmax()]
    return f"{found.sum()} of {found.size} cells, the first at the index {first.tolist()}"


@dataclass(frozen=True, eq=False)
class Template:
    """A state is flat: variable by variable, each in the order z, y, x, without the missing cells.

    Along each axis it has the file's order. A template holds no state and no open file, and can be pickled.
    """

    path: Path
    masks: Mapping[str, NDArray[np.bool_]]
    """For each variable, the cells that are in the state. A variable without levels lacks the axis z."""
    axes: tuple[str, ...]
    """Those of z, y and x that the grid has."""
    shape: tuple[int, ...]
    coordinates: Mapping[str, Floats]
    """Of those axes for which the file has any. They may descend."""
    is_spherical: bool
    """Whether x and y are longitude and latitude, in degrees."""
    dimensions: Mapping[str, str]
    """The axis that each of a NetCDF file's dimensions runs along."""
    meanings: Mapping[str, str]
    """The time and the units, where the file states them."""
    is_pressure: bool = False
    """Whether z is the pressure of the air."""

    @classmethod
    def open(cls, path: str | os.PathLike[str], variables: Sequence[str] | None = None) -> Self:
        """`variables` may be left out if the file has only one. That of a .npy file is then called u."""
        path = Path(path)
        names = [variables] if isinstance(variables, str) else list(variables or ())
        if len(set(names)) < len(names):
            raise RestartFileError(f"variables: {', '.join(names)} has a name twice")
        with _naming(path), _opened(path, names, {}) as contents:
            masks = {name: ~each.encoding.is_land(each.get()) for name, each in contents.variables.items()}
            for name, mask in masks.items():
                if not mask.any():
                    raise RestartFileError(f"has only missing values of {name}")
        grid = max(contents.variables.values(), key=lambda each: len(each.axes))
        return cls(
            path.absolute(),
            {name: np.asarray(mask) for name, mask in masks.items()},
            grid.axes,
            grid.shape,
            contents.coordinates,
            contents.is_spherical,
            contents.dimensions,
            contents.meanings,
            contents.is_pressure,
        )

    @property
    def variables(self) -> list[str]:
        return list(self.masks)

    @property
    def size(self) -> int:
        """Of the state."""
        return sum(int(np.count_nonzero(mask)) for mask in self.masks.values())

    def read(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        out: Floats | None = None,
        same_ensemble: bool = False,
    ) -> Floats:
        """The state in a file like the template, or by default in the template itself.

        Whatever the file has in the template's missing cells is ignored. But one of the `same_ensemble` must
        have the same missing cells, time and units.
        """
        path = Path(path or self.path)
        state = np.empty(self.size) if out is None else out
        with _naming(path), _opened(path, self.variables, self.dimensions) as contents:
            for what, own in self.meanings.items() if same_ensemble else ():
                if (other := contents.meanings.get(what, own)) != own:
                    raise RestartFileError(f"has {other} as {what}, but {self.path} has {own}")
            for name, stored, mask, part in self._parts(contents, state):
                numbers = stored.get()
                missing = stored.encoding.is_missing(numbers)
                if (lost := (missing | np.isinf(numbers))[mask]).any():
                    is_unwritten = np.isfinite(numbers[mask][lost]).any()
                    raise (RestartFileError if is_unwritten else NotFiniteError)(
                        f"has {name} missing or not finite in {_cells(lost, mask)}, "
                        f"where {self.path.name} has values"
                    )
                if same_ensemble and (gained := ~stored.encoding.is_land(numbers)[~mask]).any():
                    raise RestartFileError(
                        f"has values of {name} where {self.path.name} has none: in {_cells(gained, ~mask)}"
                    )
                part[:] = stored.encoding.decode(numbers[mask])
        return state

    def write(
        self, path: str | os.PathLike[str], state: Floats, *, source: str | os.PathLike[str] | None = None
    ) -> None:
        """Writes a copy of the template, or of a `source` like it, that holds this state."""
        path = Path(path)
        source = Path(source or self.path)
        if np.shape(state) != (self.size,):
            raise RestartFileError(f"{source} holds {self.size} values, and not {np.shape(state)}")
        with _naming(path if source.exists() else source):
            shutil.copyfile(source, path)
        try:
            with _naming(source), _opened(path, self.variables, self.dimensions, writing=True) as contents:
                for name, stored, mask, part in self._parts(contents, np.asarray(state, dtype=float)):
                    _put(name, stored, mask, part)
        except RestartFileError:
            path.unlink()
            raise

    def _parts(
        self, contents: Contents, state: Floats
    ) -> Iterator[tuple[str, Stored, NDArray[np.bool_], Floats]]:
        """Each variable of a file, with its mask and its part of the state. Refuses another grid."""
        for name, mask in self.masks.items():
            if (shape := contents.variables[name].shape) != mask.shape:
                raise RestartFileError(
                    f"has {name} in the shape {shape}, but {self.path.name} has {mask.shape}"
                )
        for axis in self.coordinates.keys() & contents.coordinates.keys():
            own, other = self.coordinates[axis], contents.coordinates[axis]
            differs = np.abs(own - other) > _SAME_PLACE * np.abs(own).max()
            if differs.any():
                n = differs.argmax()
                raise RestartFileError(
                    f"is on another grid than {self.path.name}: point {n} along {axis} lies at {other[n]:g}, "
                    f"and not {own[n]:g}"
                )
        first = 0
        for name, mask in self.masks.items():
            count = np.count_nonzero(mask)
            yield name, contents.variables[name], mask, state[first : first + count]
            first += count


def _put(name: str, stored: Stored, mask: NDArray[np.bool_], values: Floats) -> None:
    encoding = stored.encoding
    if (beyond := ~encoding.fits(values)).any():
        low, high = encoding.range
        raise RestartFileError(
            f"stores {name} as {encoding.dtype}, from {low:g} to {high:g}, and cannot hold "
            f"{values[beyond][0]:g} ({_cells(beyond, mask)}); unless the state has blown up, "
            "store it in a wider type or range"
        )
    numbers = stored.get()
    numbers[mask] = encoding.encode(values)
    stored.put(numbers)
