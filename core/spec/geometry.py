"""Warnings about where the components of a state are taken to lie."""

from ..engine.point import Point
from ..errors import Warnings
from ..models.stepper import Stepper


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
