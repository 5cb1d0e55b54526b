"""Defaults that seldom suit a model that is a program."""

import re

from ..engine.point import Point
from ..errors import Warnings
from ..filters.initial_particles import HasParticles
from ..models.program import ProgramModel


def _numbers(date: str) -> list[int]:
    """From the year to the second."""
    return [*map(int, re.findall(r"\d+", date)), 0, 0, 0, 0, 0][:6]


def _other_date(point: Point, model: ProgramModel) -> Warnings:
    if point.table is None or point.observations.format.origin or not point.table.file_time.calendar:
        return
    own, origin = model.template_time, point.table.file_time.origin
    if own and origin and ":" in own and _numbers(own) != _numbers(origin):
        cause = f"is the first row's date, {origin}, but the template is of {own} and is taken for t = 0"
        yield "observations.format.origin", f"{cause}; set it to the template's date"


def warnings(point: Point) -> Warnings:
    model, filter, ensemble = point.model, point.filter, point.ensemble
    if not isinstance(model, ProgramModel) or point.origin:
        return
    yield from _other_date(point, model)
    is_drawn = (
        isinstance(filter, HasParticles) and not filter.has_own_start and filter.initial_covariance is None
    )
    if is_drawn and len(model.fields) > 1 and not ensemble.initial_std:
        cause = "is not given, so every field's particles start with noise of 1, whatever its unit"
        yield "ensemble.initial_std", f"{cause}; give one for each field"
