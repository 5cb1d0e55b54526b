"""The model that `truth.model` describes: the filter's with other values, or a whole other one."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pydantic import ConfigDict, TypeAdapter, ValidationError

from ..errors import SpecError
from ..models import AnyModel
from ..models.base import Model
from ..models.equations import Equations
from ..schema.messages import explained

FIELD = "truth.model"

_ANY_MODEL = TypeAdapter[AnyModel](AnyModel, config=ConfigDict(defer_build=True))
_OF_A_STENCIL = {"stencil": None, "dim": None, "grid": None, "walls": {}, "derivatives": "finite"}


@contextmanager
def blaming_truth() -> Iterator[None]:
    """A model's errors name keys of `model`, which here are those of the truth's."""
    try:
        yield
    except SpecError as error:
        problems = (
            (f"truth.{key}" if key.startswith("model") else key, text) for key, text in error.problems
        )
        raise SpecError(*problems) from None


def _layout(model: Model) -> dict[str, Any]:
    """The ring or grid that a stencil lies on, unless it names its own."""
    if domain := model.domain:
        return {"grid": domain.grid, "derivatives": "spectral" if model.is_spectral else "finite"}
    return {"dim": model.ring.sites} if model.is_lattice else {}


def _rewritten(model: Equations, changes: dict[str, Any]) -> Model:
    """With other equations, which may have further parameters, and variables in place of parameters."""
    kept = model.model_dump() | (_OF_A_STENCIL if changes.get("equations") else {"equations": {}})
    if changes.get("grid") or changes.get("dim"):
        kept |= {"dim": None} if changes.get("grid") else {"grid": None, "walls": {}}
    sections = [changes.get(key) for key in ("equations", "stencil", "definitions")]
    taken = {name for section in sections if isinstance(section, dict) for name in section}
    if own := changes.get("equations"):
        kept["initial"] = {name: text for name, text in model.initial.items() if name in own}
    given = changes.get("parameters")
    kept["parameters"] = {name: value for name, value in model.parameters.items() if name not in taken}
    kept["parameters"] |= dict.fromkeys(given if isinstance(given, dict) else (), 0.0)
    return Equations.model_validate(kept).with_inputs(model.inputs).varied(changes)


def true_model(model: AnyModel, changes: dict[str, Any]) -> Model:
    if not changes:
        return model
    has_equations = bool(changes.get("equations") or changes.get("stencil"))
    name = changes.get("name", "equations" if has_equations else model.name)
    is_other = name != model.name and not ("name" in changes and "name" in model.values)
    is_other |= model.is_program and "function" in changes  # which has its own parameters
    try:
        if is_other:
            has_layout = changes.keys() & {"dim", "grid"} or not changes.get("stencil")
            section = ({} if has_layout else _layout(model)) | changes | {"name": name}
            return _ANY_MODEL.validate_python(section).with_inputs(model.inputs)
        if has_equations and isinstance(model, Equations):
            return _rewritten(model, changes)
        return model.varied(changes)
    except ValidationError as error:
        raise explained(error, AnyModel if is_other else type(model), FIELD) from None
