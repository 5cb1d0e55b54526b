"""The operator that observes the lowest Fourier modes of a ring or a periodic grid."""

import itertools
from typing import Literal

import numpy as np

from ..caching import cached
from ..compiler import Array, Matrix, Record, Size, Vector, as_matrix, block, column, kernel, parallel, zeros
from ..errors import SpecError
from ..grids.modes import Modes, count_within, lowest
from ..grids.positions import COLUMNS, positions_of, three_axes
from ..schema.section import Count, Floats, Integers, NonNegative
from .folded import Folded
from .networks import MatrixFree, Network
from .operators import FIELD, Fitting, OfField, refuse_mesh
from .sensor import Sensor

_MOST_FOLDED = 24  # rows, since each adds to the code


class Fourier(OfField):
    """Observes orthonormal Fourier modes, lowest wavenumber first: constant, cos 1, sin 1, cos 2, ...

    On a periodic grid these are the modes of one field. Any other state is treated as one ring of sites,
    unless `field` is given.
    """

    kind: Literal["fourier"] = "fourier"
    count: Count | None = None
    """The number of Fourier modes to observe."""
    radius: NonNegative | None = None
    """Observe every mode whose wavenumber is at most this, in place of `count`. The wavenumber is the number
    of waves around the ring, or along the grid's longest axis."""

    @property
    def _is_whole_state(self) -> bool:
        return self.model.domain is None and self.field is None

    @property
    def is_orthonormal(self) -> bool:
        return True

    def size(self, dim: int) -> int:
        if self.count or self.radius is None:
            return self.count or 1
        if self._is_whole_state:
            return min(2 * int(min(self.radius, dim)) + 1, dim)
        self._check_field(FIELD)
        return count_within(self.even_domain.grid, self.radius)

    def _check_field(self, field: str) -> None:
        refuse_mesh(self.model, f"{field}.kind", "fourier")
        super().check(0, 0.0, field)
        for name, axis in self.even_domain.grid.axes.items():
            if not axis.periodic:
                message = f"fourier needs a periodic grid, but model.grid.{name} has walls; use points"
                raise SpecError((f"{field}.kind", message))

    def check(self, dim: int, dt: float, field: str = FIELD) -> None:
        if self.count is None and self.radius is None:
            raise SpecError((f"{field}.count", "is required, unless radius is given; add one"))
        if self.count is not None and self.radius is not None:
            raise SpecError((f"{field}.radius", "cannot go with count; keep one"))
        if not self._is_whole_state:
            self._check_field(field)
        modes, whose = (dim, "the model") if self._is_whole_state else (self.domain.sites, "a field")
        if self.size(dim) > modes:
            raise SpecError((f"{field}.count", f"{whose} has only {modes} modes; use 1 to {modes}"))

    @property
    def _modes(self) -> Modes:
        return lowest(self.even_domain.grid, self.size(0))

    @property
    def _factors(self) -> Integers:
        """How many cosines and sines the modes need along z, y and x."""
        return 2 * np.abs(self._modes.waves).max(axis=0) + 1

    def matrix(self, dim: int) -> Floats:
        if self._is_whole_state:
            return _ring_rows(self.size(dim), dim)
        grid, sites = self.even_domain.grid, self.domain.sites
        waves, is_sine, scales = self._modes
        points = np.array([axis.points for axis in three_axes(grid)])
        turns = (waves / points) @ positions_of(grid, np.arange(sites)).T % 1 - is_sine[:, None] / 4
        matrix = np.zeros((len(waves), dim))
        matrix[:, self.first_component :][:, :sites] = scales[:, None] * np.cos(2 * np.pi * turns)
        return matrix

    def terms(self, dim: int) -> int:
        if self._is_whole_state:
            return super().terms(dim)
        return self.domain.sites * (2 + int(self._factors.max()))

    def footprint(self, dim: int) -> int:
        if self._is_whole_state:
            return super().footprint(dim)
        points = [axis.points for axis in three_axes(self.even_domain.grid)]
        return 2 * int(self._factors @ points) + 4 * self.domain.sites + 8 * self.size(dim)

    def sensor(self, fitting: Fitting) -> Sensor:
        if self._is_whole_state and (fitting.with_gaps or self.size(fitting.dim) > _MOST_FOLDED):
            return super().sensor(fitting)
        if self._is_whole_state:
            return Folded(**fitting.shared, matrix=self.padded(fitting), dim=fitting.dim)
        nz, ny, nx = (axis.points for axis in three_axes(self.even_domain.grid))
        kz, ky, kx = self._factors.tolist()
        projection = _Projection(
            first=self.first_component,
            lines=nz * ny,
            nx=nx,
            nz=nz,
            kx=kx,
            plane=ky * kx,
            ky=ky,
            kz=kz,
            products=kz * ky * kx,
            along_x=_waves(kx, nx),
            along_x_transposed=_waves(kx, nx).T,
            along_y=_waves(ky, ny),
            along_z=_waves(kz, nz),
            sums=self._sums(),
        )
        return _Separable(**self.matrix_free(fitting), projection=projection)

    def _sums(self) -> Network:
        """Each mode as a sum of products that have one cosine or sine from each axis.

        exp(i(a + b)) is the product of cos a + i sin a and cos b + i sin b. A cosine takes the terms with an
        even number of sines, and a sine the others.
        """
        waves, is_sine, scales = self._modes
        choices = [(0, 1) if name in self.even_domain.grid.axes else (0,) for name in COLUMNS]
        cells, weights = [], []
        for sines in map(np.array, itertools.product(*choices)):
            rows = (2 * np.abs(waves) - 1 + sines).clip(0)
            cells.append(np.ravel_multi_index(tuple(rows.T), self._factors.tolist()))
            weights.append(scales * (-1.0) ** (sines.sum() // 2) * (np.sign(waves) ** sines).prod(axis=1))
        odd = np.array([sum(sines) % 2 for sines in itertools.product(*choices)], bool)
        cells, weights = (
            np.where(is_sine, np.array(each)[odd], np.array(each)[~odd]).T for each in (cells, weights)
        )
        return Network(cells=cells, weights=weights)


def _waves(count: int, points: int) -> Floats:
    """The rows 1, cos 1, sin 1, cos 2, ... along one axis."""
    row = np.arange(count)[:, None]
    angle = 2 * np.pi / points * ((row + 1) // 2 * np.arange(points) % points)
    return np.where((row % 2 == 1) | (row == 0), np.cos(angle), np.sin(angle))


@cached(4)
def _ring_rows(count: int, dim: int) -> Floats:
    waves = _waves(count, dim)
    return waves / np.sqrt((waves**2).sum(axis=1, keepdims=True))


@kernel
def _to_rows(vector: Vector, first: int, out: Matrix) -> None:
    for i in range(len(out)):
        out[i] = block(column(vector), first + i * out.shape[1], 0, out.shape[1], 1).T[0]


@kernel
def _from_rows(rows: Matrix, first: int, out: Vector) -> None:
    for i in range(len(rows)):
        block(column(out), first + i * rows.shape[1], 0, rows.shape[1], 1).T[0] = rows[i]


class _Projection(Record):
    """It projects a field on a few waves along x, then along y, then along z. For a radius r that takes about
    2r + 1 multiplications at each site."""

    first: Size
    """The component at which the field begins."""
    lines: Size
    nx: Size
    nz: Size
    kx: Size
    ky: Size
    kz: Size
    plane: Size
    products: Size
    along_x: Matrix
    along_x_transposed: Matrix
    along_y: Matrix
    along_z: Matrix
    sums: Network
    field: Matrix = zeros("lines", "nx")
    after_x: Matrix = zeros("lines", "kx")
    one_plane: Matrix = zeros("ky", "kx")
    after_y: Matrix = zeros("nz", "plane")
    after_z: Matrix = zeros("kz", "plane")
    in_order: Vector = zeros("products")

    @kernel
    def measure(self, x: Vector, out: Vector) -> None:
        ny = self.along_y.shape[1]
        _to_rows(x, self.first, self.field)
        self.after_x[:] = self.field @ self.along_x_transposed
        for z in range(self.nz):
            self.one_plane[:] = self.along_y @ block(self.after_x, z * ny, 0, ny, self.kx)
            _from_rows(self.one_plane, 0, self.after_y[z])
        self.after_z[:] = self.along_z @ self.after_y
        _from_rows(self.after_z, 0, self.in_order)
        self.sums.sample(column(self.in_order), column(out))

    @kernel
    def synthesise(self, present: Vector, values: Vector, out: Vector) -> None:
        ny = self.along_y.shape[1]
        self.sums.spread(present, values, self.in_order)
        _to_rows(self.in_order, 0, self.after_z)
        self.after_y[:] = self.along_z.T @ self.after_z
        for z in range(self.nz):
            _to_rows(self.after_y[z], 0, self.one_plane)
            block(self.after_x, z * ny, 0, ny, self.kx)[:] = self.along_y.T @ self.one_plane
        self.field[:] = self.after_x @ self.along_x
        if len(out) > self.lines * self.nx:
            out[:] = 0.0
        _from_rows(self.field, self.first, out)


class _Separable(MatrixFree):
    projection: _Projection

    @kernel
    def measure(self, x: Matrix, out: Matrix) -> None:
        projection = self.projection
        for n in parallel(x.shape[1], len(x), projection):
            projection.measure(x.T[n], out.T[n])

    @kernel
    def adjoint(self, values: Array, out: Array) -> None:
        given, result = as_matrix(values), as_matrix(out)
        for n in range(given.shape[1]):
            self.projection.synthesise(self.present, given.T[n], result.T[n])
