"""A model's own start, `model.initial`: expressions of its parameters and inputs."""

import re
from collections.abc import Mapping

from ..equations.language import NAME, parse
from ..equations.trees import System, Tree, depends_on, nodes
from ..errors import SpecError
from ..schema.section import suggestion
from .base import Dynamics, Model
from .generated import generated_dynamics
from .initial import parameters_in

FIELD = "model.initial"

_WORD = re.compile(rf"(?<![\w.]){NAME.pattern}\b(?!\s*\()")


def start_trees(model: Model) -> tuple[Tree, ...]:
    """One for each variable, if the model has named variables and its own start."""
    if not model.own_start:
        return ()
    scope = model.scope
    return tuple(parse(model.own_start.get(name, "0"), scope, f"{FIELD}.{name}") for name in model.variables)


def check_start(model: Model) -> None:
    if not model.variables:
        return
    for name in model.own_start.keys() - set(model.variables):
        remedy = suggestion(name, model.variables)
        raise SpecError((f"{FIELD}.{name[:70]}", f"is no variable of the model; {remedy}"))
    for name, tree in zip(model.variables, start_trees(model), strict=False):
        if depends_on(tree, "state"):
            cause = "depends on a variable, but may use only parameters and inputs"
            raise SpecError((f"{FIELD}.{name}", f"{cause}; write out that variable's start in its place"))
        if ("time", 0) in nodes(tree):
            raise SpecError((f"{FIELD}.{name}", "cannot depend on the time t; put a number in its place"))


def start_parameters(model: Model) -> set[str]:
    """Those that the start names."""
    if not model.variables:
        return set(parameters_in(written_out(model, {}), model.components, FIELD))
    names = [*model.values]
    return {names[node[1]] for tree in start_trees(model) for node in nodes(tree) if node[0] == "parameter"}


def written_out(model: Model, inputs: Mapping[str, float]) -> dict[str, float | str]:
    """As `truth.initial` would have it: without definitions, and with these values for the inputs."""
    if not model.variables:
        return dict(model.own_start)
    definitions = dict(model.scope.definitions)

    def expanded(text: str) -> str:
        return _WORD.sub(lambda found: replaced(found.group()), text)

    def replaced(name: str) -> str:
        if name in inputs:
            return f"({inputs[name]!r})"
        return f"({expanded(definitions[name])})" if name in definitions else name

    return {name: expanded(text) for name, text in model.own_start.items()}


def start_function(model: Model, estimated: tuple[str, ...] = ()) -> Dynamics:
    """Its `rate` is the start, for the `estimated` parameters that follow the variables in x."""
    places = tuple(map(list(model.values).index, estimated))
    return generated_dynamics(System(start_trees(model), 0, "output", places), model, model.values)
