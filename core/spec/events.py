"""Whether a point's events fit its times, its inputs and its filter."""

import math

from ..engine.point import Point
from ..errors import SpecError, Warnings
from ..models.events import event_trees, events_of, inputs_in
from ..observing import survey


def check_events(point: Point) -> None:
    if not (agenda := point.agenda):
        return
    for event in agenda.events:
        if event.at_measurements and point.timing == "continuous":
            remedy = "use a discrete filter" if point.table else "set observations.interval"
            raise SpecError((event.field, f"measurements needs observations at separate times; {remedy}"))
        if event.at_measurements and point.filter.climate_steps(point.setting):
            cause = "needs a climate, which a model with events at its measurements lacks"
            raise SpecError(("filter.name", f"{cause}; write their times as {{every: ...}}, or use enkf"))
    if len(agenda.cuts) and (point.model.needs_whole_steps or point.true_model.needs_whole_steps):
        time = agenda.cuts[0]
        event = agenda.events[int(agenda.firings[agenda.firings[:, 0] == time][0, 1])]
        cause = f"the time {time:.15g} is not a multiple of time.dt ({point.time.dt:.15g})"
        remedy = "round the times, or change time.dt"
        raise SpecError((event.field, f"{cause}, and a map has no state in between; {remedy}"))


def _held_too(point: Point) -> Warnings:
    model = point.model
    for n, (event, trees) in enumerate(zip(events_of(model), event_trees(model), strict=True)):
        if event.trigger(model.inputs) in inputs_in(trees) & inputs_in(getattr(model, "trees", ())):
            cause = f"{event.at} is also in the equations, where each value lasts until the next"
            yield f"model.events.{n}.at", f"{cause}; if it is given at once, remove it from them"


def _missed(point: Point) -> Warnings:
    if not (agenda := point.agenda) or point.origin:
        return
    for event in agenda.events:
        first = min(event.times, default=event.start or 0.0)
        if event.trigger is not None and agenda.inputs:
            first = survey.first_time(agenda.inputs, (agenda.columns[event.trigger],))
        if first == math.inf:
            yield event.field, "names an input that has no value, so the event never happens"
        if first < agenda.begin - 1e-6 * agenda.dt:
            cause = f"has the time {first:g}, but the run begins at t = {agenda.begin + 0.0:g}"
            yield event.field, f"{cause}, so the events before that are left out"


def warnings(point: Point) -> Warnings:
    yield from _held_too(point)
    yield from _missed(point)
