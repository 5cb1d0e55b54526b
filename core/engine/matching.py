"""Which components of another model's state stand for each of the filter's model."""

import math
from typing import NamedTuple, NoReturn

import numpy as np

from ..errors import SpecError
from ..grids.domain import Domain
from ..grids.grid import Axis, Grid
from ..grids.interpolation import corners
from ..grids.mesh_domain import AnyDomain, MeshDomain
from ..grids.positions import COLUMNS
from ..models.base import Model
from ..models.burgers import Burgers
from ..models.kuramoto_sivashinsky import KuramotoSivashinsky
from ..models.stepper import Stepper
from ..schema.section import Floats, Integers
from .true_model import FIELD

_ROUNDING = 1e-6  # of a spacing


class Match(NamedTuple):
    """Component i of the model is the sum of `weights[i]` times the truth's components `cells[i]`."""

    cells: Integers
    weights: Floats

    @classmethod
    def picking(cls, components: Integers) -> "Match":
        return cls(components[:, None], np.ones((len(components), 1)))

    def of(self, state: Floats) -> Floats:
        return (state[self.cells] * self.weights).sum(axis=1)


def _refuse(message: str) -> NoReturn:
    raise SpecError((FIELD, message))


def _numbers(own: tuple[str, ...], true: tuple[str, ...], what: str) -> Integers:
    """Of the model's variables or fields among the truth's: by name or, if they share none, the first."""
    numbers = {name: n for n, name in enumerate(true)}
    missing = [name for name in own if name not in numbers]
    if len(missing) == len(own) <= len(true):
        return np.arange(len(own))
    if missing:
        listed = ", ".join(true[:10]) + (", ..." if true[10:] else "")
        _refuse(f"has no {what} {missing[0]}, only {listed}; give it every {what} of the filter's model")
    return np.array([numbers[name] for name in own])


def _along(name: str, own: Axis, true: Axis) -> Floats:
    """Where the model's points lie, in spacings of the truth's axis."""
    if own.periodic and not (true.periodic and math.isclose(own.length, true.length, rel_tol=_ROUNDING)):
        _refuse(f"must be periodic along {name} with the length {own.length:.10g}, as the filter's model is")
    offset = (own.start - true.start) / true.spacing
    at = offset + np.arange(own.points) * (
        true.points / own.points if own.periodic else own.spacing / true.spacing
    )
    at = np.where(abs(at - at.round()) < _ROUNDING, at.round(), at)
    if true.periodic:
        return at % true.points
    if at[0] < 0 or at[-1] > true.intervals:
        span = f"{own.start:g} to {own.start + own.length:g}"
        _refuse(f"does not cover the filter's grid, whose {name} goes from {span}; make its grid as large")
    return at


def _interpolated(own: Domain, true: Domain) -> Match:
    if own.grid.axes.keys() != true.grid.axes.keys():
        _refuse(f"must have the axes of the filter's grid, {', '.join(reversed(own.grid.axes))}")
    fields = _numbers(own.fields, true.fields, "field")
    lines = [_along(name, axis, true.grid.axes[name]) for name, axis in own.grid.axes.items()]
    positions = np.zeros((own.sites, 3))
    for name, mesh in zip(own.grid.axes, np.meshgrid(*lines, indexing="ij"), strict=True):
        positions[:, COLUMNS[name]] = mesh.ravel()
    sites, weights = corners(true.grid, positions)
    cells = np.vstack([field * true.sites + sites for field in fields])
    return Match(cells, np.tile(weights, (len(fields), 1)))


def _on_mesh(own: AnyDomain, true: AnyDomain) -> Match:
    """The truth may have further fields, and another order."""
    if (
        not (isinstance(own, MeshDomain) and isinstance(true, MeshDomain))
        or own.grid.listed != true.grid.listed
    ):
        _refuse("must have the same listed coordinates as the filter's model; give both one grid")
    fields = _numbers(own.fields, true.fields, "field")
    if not np.array_equal(own.present, true.present[fields]):
        _refuse("must have the same land as the filter's model; give both one grid")
    return Match.picking(np.r_[*map(true.span, fields)])


def _domain(model: Model) -> AnyDomain | None:
    """These two rings have a length, and so can be refined."""
    if isinstance(model, Burgers | KuramotoSivashinsky):
        return Domain.of(Grid(x=Axis(points=model.dim, length=model.length)), model.fields, {})
    return model.domain


def _on_rings(own: Model, true: Model) -> Match:
    sites = own.ring.sites
    if true.ring.sites != sites:
        cause = f"has {true.ring.sites} sites, but the filter's model has {sites}, and a ring has no length"
        _refuse(f"{cause}; give both the same dimension, or give both a grid")
    if all(len(model.fields) * sites == model.size for model in (own, true)):
        fields = _numbers(own.fields, true.fields, "field")
        return Match.picking((fields[:, None] * sites + np.arange(sites)).ravel())
    if own.size > true.size or not np.array_equal(own.ring.places, true.ring.places[: own.size]):
        _refuse(f"lacks some of the {own.size} components of the filter's model; give it those, at least")
    return Match.picking(np.arange(own.size))


def match(own: Model, true: Model) -> Match:
    """Raise a `SpecError` if the truth does not have all that the filter's model does."""
    own_domain, true_domain = _domain(own), _domain(true)
    if isinstance(own_domain, Domain) and isinstance(true_domain, Domain):
        return _interpolated(own_domain, true_domain)
    if own_domain and true_domain:
        return _on_mesh(own_domain, true_domain)
    if own.variables and true.variables:
        return Match.picking(_numbers(own.variables, true.variables, "variable"))
    if own.is_lattice and true.is_lattice and not (isinstance(own, Stepper) or isinstance(true, Stepper)):
        return _on_rings(own, true)
    if true.size < own.size:
        _refuse(f"has the dimension {true.size}, but the filter's model has {own.size}; give it as many")
    units = [d.size if isinstance(d, MeshDomain) else d.sites for d in (own.domain, true.domain) if d]
    if any(own.size % unit or true.size % unit for unit in units):
        _refuse("differs in size from the filter's model, and only one of them has a grid; give both one")
    return Match.picking(np.arange(own.size))
