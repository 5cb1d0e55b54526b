"""Warnings about where the components of a state are taken to lie."""

import math

import numpy as np

from ..engine.point import Point
from ..errors import Warnings
from ..filters.ensemble.enkf import EnsembleKalmanOptions
from ..filters.ensemble.taper import REACH
from ..grids.any_length import work_per_point
from ..grids.fft import quick_length
from ..grids.mesh_domain import MeshDomain
from ..grids.space import Space
from ..models.stepper import Stepper
from ..models.symbolic import Symbolic
from ..observing.operators import domain_of

_MUCH_SLOWER = 3
_WIDE_PATCH = (
    "puts sites further than localization_radius from the centre whose analysis they share, "
    "so the observations nearest them count little; lower it"
)


def assumed_ring(point: Point) -> Warnings:
    """A stepper does not say where its components are, so whatever needs distances assumes a ring."""
    if not isinstance(point.model, Stepper) or not point.model.is_lattice:
        return
    assumption = (
        f"takes the stepper's {point.dim} components for one ring, in their order, which is wrong for a 2-D "
        "or 3-D field, for several fields, and for a line with ends; unless they are a ring, give the "
        "stepper its grid, or"
    )
    if getattr(point.filter, "localization_radius", None):
        yield "filter.localization_radius", f"{assumption} remove it and use more particles"
    if point.observations.operator.kind == "fourier":
        yield "observations.operator", f"{assumption} give the modes as a matrix"
    if point.observations.operator.kind == "points":
        yield "observations.operator", f"{assumption} observe components"


def _radius_on_mesh(filter: EnsembleKalmanOptions, radius: float, space: Space) -> Warnings:
    """Most often the radius was meant in degrees or in metres."""
    levels, *lines = space.domain.lines
    sides = [(side, line.points) for side, line in zip(space.sides, lines, strict=True) if line.intervals]
    spacing = min((side / points for side, points in sides), default=0.0)
    name = "kilometres" if space.is_sphere else "the grid's unit of length"
    unit = f"it is in {name}, in which the points are about {spacing:.4g} apart"
    if sides and radius > max(sides)[0]:
        yield "filter.localization_radius", f"is longer than the grid, so it hardly localises; {unit}"
    if REACH * radius < spacing:
        yield "filter.localization_radius", f"does not reach from one point to the next; {unit}"
    halves = [(min(filter.localization_patch, points) - 1) * side / points / 2 for side, points in sides]
    if math.hypot(*halves) > radius:
        yield "filter.localization_patch", _WIDE_PATCH
    if filter.vertical_radius and levels.intervals:
        gap = float(np.abs(np.diff(levels.knots)).min())
        if REACH * filter.vertical_radius < gap:
            unit = f"it is in the levels' unit, in which the nearest two are {gap:.4g} apart"
            yield "filter.vertical_radius", f"does not reach from one level to the next; {unit}"


def radius_on_grid(point: Point) -> Warnings:
    """A radius or a patch that does not suit the grid. Most often the radius was meant in spacings."""
    filter = point.filter
    domain = domain_of(point.model) if isinstance(filter, EnsembleKalmanOptions) else None
    if not (isinstance(filter, EnsembleKalmanOptions) and domain and (radius := filter.localization_radius)):
        return
    if isinstance(domain, MeshDomain):
        yield from _radius_on_mesh(filter, radius, Space(domain))
        return
    axes = domain.grid.axes.values()
    spacing, length = min(axis.spacing for axis in axes), max(axis.length for axis in axes)
    unit = f"it is in the grid's unit of length, in which the points are {spacing:.4g} apart"
    if point.model.domain and radius > length:
        yield "filter.localization_radius", f"is longer than the grid, so it hardly localises; {unit}"
    if point.model.domain and REACH * radius < spacing:
        yield "filter.localization_radius", f"does not reach from one point to the next; {unit}"
    halves = [(min(filter.localization_patch, axis.points) - 1) * axis.spacing / 2 for axis in axes]
    if math.hypot(*halves) > radius:
        yield "filter.localization_patch", _WIDE_PATCH


def slow_transforms(point: Point) -> Warnings:
    model = point.model
    if not (isinstance(model, Symbolic) and (domain := model.domain) and model.has_transforms):
        return
    for name, axis in domain.grid.axes.items():
        walls = axis.points - axis.intervals
        quick = quick_length(axis.intervals) + walls
        ratio = work_per_point(axis.points, axis.periodic) / work_per_point(quick, axis.periodic)
        if ratio > _MUCH_SLOWER:
            key = f"model.grid.{name}.points" if model.name == "equations" else "model.points"
            cause = f"{axis.intervals} intervals have a large prime factor"
            yield key, f"{cause}, which makes transforms slow; {quick} points would be much quicker"
