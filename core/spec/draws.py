"""What can be said of a model's random draws before it runs."""

import numpy as np

from ..engine.point import Point
from ..equations.draws import first_fault, impossible
from ..errors import SpecError, Warnings
from ..filters.assumptions import CarriesCovariance
from ..filters.particle.bootstrap import Particle
from ..models.base import Model
from ..models.events import events_of
from ..models.initial import Initial, centre_and_scale
from ..models.symbolic import Symbolic
from ..schema.section import Floats
from ..tracing import floats, through


def _check(point: Point, model: Model, initial: Initial | None, is_truth: bool) -> None:
    """The draws of the first step, as far as the parameters and any exact start settle them."""
    if not (isinstance(model, Symbolic) and model.has_draws):
        return
    start = np.zeros(0)
    if initial is not None and not (point.origin or model.domain or events_of(model)):
        components = model.components if is_truth else point.guessed_components
        centre, scale = centre_and_scale(
            initial, components, "truth.initial" if is_truth else "ensemble.initial"
        )
        start = start if np.any(scale) else centre
    treatment = point.filter.treatment(point.setting)
    unknown = () if is_truth else point.filter.estimated + point.filter.estimated_fields
    whole = is_truth or (treatment.draws and not treatment.is_forgiving)
    trees, names = model.trees, tuple(model.values)

    def fault_and_value(parameters: Floats, x: Floats) -> tuple[float, float]:
        """For one set of numbers, or for any of those along a last axis."""
        values = [None if name in unknown else value for name, value in zip(names, parameters, strict=True)]
        return first_fault(
            trees, values, model.state_leaf(x.reshape(len(x), -1) if len(x) else None), None, whole
        )

    parameters = floats([*model.values.values()])
    fault, value = through(
        fault_and_value, parameters, start, is_zero_for_all=lambda *sets: not fault_and_value(*sets)[0]
    )
    if fault:
        field, problem = impossible(trees, int(fault), value)
        field = f"truth.{field}" if is_truth and point.truth.model else field
        raise SpecError((field, f"{problem}; correct it, the parameters or the start"))


def check(point: Point) -> None:
    filter, model = point.filter, point.model
    if point.table is None:
        _check(point, point.true_model, point.true_initial, True)
    initial = point.ensemble.initial
    initial = point.true_initial if initial is None and point.table is not None else initial
    _check(point, model, None if filter.has_own_start else initial, False)
    needs_moments = filter.needs_tangent or filter.reruns
    if model.has_draws and not isinstance(model, Symbolic) and needs_moments:
        cause = f"{filter.name} needs the mean of the model's draws, which a stepper cannot give"
        raise SpecError(("filter.name", f"{cause}; use particle or enkf, or write the model as equations"))
    if model.domain and isinstance(filter, CarriesCovariance) and filter.approximates_draws(point.setting):
        cause = f"{filter.name} needs the covariance of the model's draws, which is not formed on a grid"
        raise SpecError(("filter.name", f"{cause}; use enkf or particle"))


def warnings(point: Point) -> Warnings:
    filter, setting, model = point.filter, point.setting, point.model
    if not model.has_draws:
        return
    treatment = filter.treatment(setting)
    if not isinstance(model, Symbolic):
        if not treatment.draws:
            cause = "follows one random path of the stepper, and knows nothing of its variance"
            yield "filter.name", f"{filter.name} {cause}; particle and enkf draw many"
        return
    if not treatment.draws and isinstance(filter, CarriesCovariance):
        cause = "takes the model's draws for Gaussian, with their mean and variance at the estimate"
        yield "filter.name", f"{filter.name} {cause}, in its likelihood too; particle draws them"
    elif not treatment.draws:
        cause = "follows the means of the model's draws, and knows nothing of their variance"
        yield "filter.name", f"{filter.name} {cause}; particle and enkf draw them"
    elif treatment.is_forgiving and model.has_limited_draws(filter.estimated):
        effect = "an argument of a draw that is out of its range then counts as the nearest that is possible"
        if not isinstance(filter, Particle):
            yield (
                "filter.name",
                f"{filter.name} corrects the states, so counts do not stay whole, and {effect}",
            )
        elif not filter.estimate:
            cause = "adds Gaussian noise to its particles, so counts do not stay whole"
            remedy = "for exact draws, set its initial_covariance, model_covariance and jitter to 0"
            yield "filter", f"{cause}, and {effect}; {remedy}"
