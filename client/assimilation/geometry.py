"""The model of an analysis. It is never run, and only says where the numbers of the restart files lie."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, ValidationError

from ...core import plugins
from ...core.errors import SpecError
from ...core.models.base import Model
from ...core.programs.layout import section_of
from ...core.restart_files import RestartFileError, Template, differing_variables
from ...core.schema.messages import explained
from ...core.schema.section import Floats, Section
from ...core.spec.schema import section

_STILL = "restart files"
_OF_THE_LAYOUT = ("names", "grid", "walls", "dim")
_SAMPLES = 2000  # components whose places are compared


def _listed(given: object) -> object:
    return [name.strip() for name in given.split(",")] if isinstance(given, str) else given


class Layout(Section):
    """The keys that the spec of an analysis has besides a run's."""

    variables: Annotated[list[str] | None, BeforeValidator(_listed)] = None
    periodic: Annotated[list[Literal["x", "y"]], BeforeValidator(_listed)] = []


def _stay(t: float, x: Floats, dt: float) -> Floats:
    return x


def _stepper(layout: Mapping[str, object]) -> dict[str, object]:
    plugins.GIVEN[_STILL] = _stay
    return {"name": "stepper", "function": _STILL, "batch": "none", **layout}


def _validated(model: object) -> Model:
    return section("model", {"model": model})


def _layout(spec: Mapping[str, object]) -> Layout:
    model = spec.get("model")
    given = {**model, **spec} if isinstance(model, dict) else spec
    try:
        return Layout.model_validate({k: given[k] for k in Layout.model_fields if given.get(k) is not None})
    except ValidationError as error:
        raise explained(error, Layout) from None


def _stated_model(given: object) -> object:
    """None if it does not say where its components lie. A program or a stepper need not be installed."""
    if not isinstance(given, dict) or given.get("name", "program") not in ("program", "stepper"):
        return given
    own = plugins.section_of(str(given.get("function"))) | given
    layout = {key: own[key] for key in _OF_THE_LAYOUT if own.get(key)}
    return _stepper(layout) if layout.keys() & {"grid", "dim"} else None


def _template(
    files: Sequence[Path], stated: Sequence[str] | None, given: object, names: Sequence[str]
) -> Template:
    """The variables are those that are stated, the program's, the model's, or those that differ."""
    program = plugins.GIVEN.get(str(given.get("function"))) if isinstance(given, dict) else None
    if variables := stated or getattr(program, "variables", None):
        return Template.open(files[0], variables)
    if len(names) > 1:
        return Template.open(files[0], names)
    differing = differing_variables(files)
    try:
        return Template.open(files[0], names if names and names[0] in differing else differing)
    except RestartFileError as error:
        if len(differing) < 2:
            raise
        cause = (
            f"is required, since not all that differ between the files ({', '.join(differing)}) can be used"
        )
        raise SpecError(("variables", f"{cause}: {error}")) from None


def _places(model: Model) -> dict[str, Floats]:
    assert model.domain
    components = np.linspace(0, model.size - 1, min(model.size, _SAMPLES)).astype(np.intp)
    return model.domain.coordinates(model.domain.positions(components))


def _check_fit(model: Model, template: Template) -> None:
    name, remedy = template.path.name, "correct `variables`, or remove the model to use the files' own grid"
    if model.size != template.size:
        found = f"{name} has {template.size:,} values of {', '.join(template.variables)}"
        raise SpecError(("model", f"has {model.size:,} components, but {found}; {remedy}"))
    names = [*(model.variables or model.fields)]
    if names != template.variables and sorted(names) == sorted(template.variables):
        raise SpecError(("variables", f"must be in the model's order, which is {', '.join(names)}"))
    if not model.domain:
        return
    shapes = [[n for n in each if n > 1] for each in (model.domain.grid.shape, template.shape)]
    if shapes[0] != shapes[1] and len(shapes[0]) == len(shapes[1]):
        raise SpecError(("model", f"has a grid of {shapes[0]} points, but {name} has {shapes[1]}; {remedy}"))
    if not template.coordinates:
        return
    own, stated = _places(_validated(_stepper(section_of(template)))), _places(model)
    for axis in own.keys() & stated.keys():
        is_listed = {"lon": "x", "lat": "y"}.get(axis, axis) in template.coordinates
        if is_listed and not np.allclose(own[axis], stated[axis], 0, 1e-5 * np.nanmax(abs(own[axis])), True):
            raise SpecError(("model", f"has other coordinates or land along {axis} than {name}; {remedy}"))


def model_and_template(spec: Mapping[str, object], files: Sequence[Path]) -> tuple[object, Template]:
    """The section `model`: the spec's own if it has a geometry, and otherwise that of the first file."""
    layout, given = _layout(spec), spec.get("model")
    if (stated := _stated_model(given)) is None:
        names = given.get("names") if isinstance(given, dict) else None
        template = _template(files, layout.variables or names, given, ())
        found = section_of(template, layout.periodic)
        if layout.periodic and template.axes and "grid" not in found:  # one row without coordinates
            found = {
                "names": template.variables,
                "grid": {"x": {"points": template.size, "length": template.size}},
            }
        return _stepper(found), template
    if layout.periodic:
        raise SpecError(("periodic", "is for the files' own grid, but the model has one; remove either"))
    model = _validated(stated)
    try:
        template = _template(files, layout.variables, given, model.variables or model.fields)
    except RestartFileError:  # one array may hold all the model's variables
        if layout.variables or len(differing := differing_variables(files)) != 1:
            raise
        template = Template.open(files[0], differing)
    _check_fit(model, template)
    return stated, template
