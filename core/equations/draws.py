"""The random draws of a map: their laws, what their arguments may be, and their means.

A draw's node is `(law, *arguments, ("draw", mark))`. Nodes with one mark are one draw.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..schema.section import Floats
from .trees import CHOICES, LAWS, ON_GRIDS, OPERATIONS, PRODUCTS, Mark, System, Tree, depends_on, nodes, place

NEARLY_WHOLE = 1e-7
_NOTHING = "sqrt", ("number", -1.0)
_HIDING = ("min", "max", "sign", *CHOICES)  # they may make a number of what is none


class Argument(NamedTuple):
    name: str
    low: float = 0.0
    high: float = math.inf
    is_count: bool = False

    @property
    def demand(self) -> str:
        if self.is_count:
            return "a whole number, 0 or more"
        if self.high < math.inf:
            return f"from {self.low:g} to {self.high:g}"
        return "a finite number" + (", 0 or more" if self.low == 0 else "")

    @property
    def slack(self) -> float:
        """By so much rounding may make it impossible."""
        return NEARLY_WHOLE if self.is_count else 1e-12

    def allows(self, value: Floats, whole: bool) -> NDArray[np.bool_]:
        """With `whole`, a count must be."""
        is_within = (
            (value >= self.low - self.slack) & (value <= self.high + self.slack) & (abs(value) < math.inf)
        )
        return (
            is_within & (abs(value - np.rint(value)) <= self.slack) if whole and self.is_count else is_within
        )


ARGUMENTS = {
    "binomial": (Argument("count", is_count=True), Argument("probability", high=1.0)),
    "poisson": (Argument("mean"),),
    "normal": (Argument("mean", low=-math.inf), Argument("standard deviation")),
    "gamma": (Argument("shape"), Argument("scale")),
}
FORMS = {
    "binomial": "binomial(n, p)",
    "poisson": "poisson(mean)",
    "normal": "normal(mean, std)",
    "gamma": "gamma(shape, scale)",
}


def mark_of(draw: Tree) -> Mark:
    """Whatever the site."""
    return draw[-1][1]._replace(offset=0)


def draws_in(trees: Iterable[Tree]) -> dict[Mark, Tree]:
    """Each draw once, in the order that numbers them."""
    return {mark_of(node): node for tree in trees for node in nodes(tree) if node[0] in LAWS}


def fault_of(draw: int, argument: int) -> int:
    """A positive number for an argument that is impossible."""
    return 1 + 2 * draw + argument


def impossible(trees: Iterable[Tree], fault: int, value: float | None = None) -> tuple[str, str]:
    """The field that has the draw of this fault, and what is wrong with it."""
    number, position = divmod(fault - 1, 2)
    mark, draw = [*draws_in(trees).items()][number]
    argument = ARGUMENTS[draw[0]][position]
    found = "" if value is None else f", not {value:.10g}"
    return mark.field, f"the {argument.name} of {mark.text} must be {argument.demand}{found}"


@np.errstate(all="ignore")
def first_fault(
    trees: Sequence[Tree],
    parameters: Sequence[float | None],
    state: Callable[[int], Floats | None],
    known: Floats | None,
    whole: bool,
) -> tuple[int, float]:
    """In NumPy: the fault of an impossible draw and its argument, or zeros. None stands for the unknown.

    With the time and the inputs `known`, each draw stands for its mean. Otherwise it is not known either.
    """
    numbers = {mark: n for n, mark in enumerate(draws_in(trees))}
    found: list[tuple[int, float]] = []

    def leaf(kind: str, n: int) -> Floats | None:
        if kind == "state":
            return state(n)
        if kind == "time":
            return None if known is None else known[n : n + 1]
        number = n if kind == "number" else parameters[n] if kind == "parameter" else None
        return None if number is None else np.array([number], float)

    def value(tree: Tree, is_used: NDArray[np.bool_]) -> Floats | None:
        if tree[0] == "table":
            return tree[1]
        if tree[0] not in OPERATIONS:
            return leaf(*tree) if tree[0] not in ON_GRIDS else None
        given = tree[1:-1] if tree[0] in LAWS else tree[1:3] if tree[0] in CHOICES else tree[1:]
        operands = [value(operand, is_used) for operand in given]
        for n, (operand, argument) in enumerate(zip(operands, ARGUMENTS.get(tree[0], ()), strict=False)):
            if operand is not None and (is_wrong := is_used & ~argument.allows(operand, whole)).any():
                wrong = np.broadcast_to(operand, is_wrong.shape)[is_wrong][0]
                found.append((fault_of(numbers[mark_of(tree)], n), float(wrong)))
        if any(operand is None for operand in operands) or (tree[0] in LAWS and known is None):
            return None
        if tree[0] in CHOICES:
            holds = CHOICES[tree[0]](*operands, True, False)
            yes, no = value(tree[3], is_used & holds), value(tree[4], is_used & ~holds)
            return None if yes is None or no is None else np.where(holds, yes, no)
        return OPERATIONS[tree[0]](*operands, *[None] * (tree[0] in LAWS))

    for tree in trees:
        value(tree, np.ones(1, bool))
    return found[0] if found else (0, 0.0)


def varies(tree: Tree, estimated: tuple[int, ...]) -> bool:
    """Whether a filter's corrections change it."""
    return any(
        node[0] == "state" or (node[0] == "parameter" and node[1] in estimated) for node in nodes(tree)
    )


def _only_within(checked: Tree, value: Tree, argument: Argument) -> Tree:
    """No number where the value is outside the argument's range."""
    slack = argument.slack
    if argument.low > -math.inf:
        checked = "if_less", value, ("number", argument.low - slack), _NOTHING, checked
    if argument.high < math.inf:
        checked = "if_less", ("number", argument.high + slack), value, _NOTHING, checked
    return checked


def unrounded(tree: Tree) -> Tree:
    """To a mean and a variance, rounding what varies is next to nothing, while its slope would be zero."""
    while tree[0] == "round" and any(node[0] in ("state", "draw") for node in nodes(tree)):
        tree = tree[1]
    return tree


def _hiding_nothing(tree: Tree, operands: Sequence[Tree]) -> Tree:
    """Its operation on other operands. That is no number if one which had a draw is none."""
    result = tree[0], *operands
    for given, operand in zip(tree[1:3] if tree[0] in _HIDING else (), operands, strict=False):
        if depends_on(given, "draw"):
            result = "if_at_most", ("number", 0.0), ("abs", operand), result, _NOTHING
    return result


def with_fields(tree: Tree, fields: Mapping[Mark, int]) -> Tree:
    """On a grid: with each draw read from its field."""
    if tree[0] in LAWS:
        return "state", place(fields[mark_of(tree)], 0)
    if tree[0] not in OPERATIONS and tree[0] not in ON_GRIDS:
        return tree
    return _hiding_nothing(tree, [with_fields(operand, fields) for operand in tree[1:]])


def pointwise(draw: Tree, is_forgiving: bool) -> System:
    """A stencil whose fields are the draw's arguments. The first becomes the draw, or no number."""
    arguments = ARGUMENTS[draw[0]]
    fields = [("state", place(n, 0)) for n in range(len(arguments))]
    zero: Tree = "number", 0.0
    for field, argument in zip(fields, arguments, strict=True):
        zero = "if_at_most", ("number", 0.0), ("abs", field), zero, _NOTHING
        zero = zero if is_forgiving else _only_within(zero, field, argument)
        if argument.is_count and not is_forgiving:
            fraction = "abs", ("+", field, ("negative", ("round", field)))
            zero = "if_at_most", fraction, ("number", argument.slack), zero, _NOTHING
    return System((("+", (draw[0], *fields, draw[-1]), zero), *fields[1:]), len(fields), "map", ())


def averaged(tree: Tree, estimated: tuple[int, ...], is_forgiving: bool) -> Tree:
    """With each draw replaced by its mean. That is no number if an argument is out of its range, unless the
    argument `varies` and this `is_forgiving`."""
    tree = unrounded(tree)
    if tree[0] not in OPERATIONS and tree[0] not in ON_GRIDS:
        return tree
    operands = [averaged(operand, estimated, is_forgiving) for operand in tree[1:]]
    if tree[0] not in LAWS:
        return _hiding_nothing(tree, operands)
    mean = ("*", *operands[:2]) if tree[0] in PRODUCTS else operands[0]
    for given, argument in zip(tree[1:], ARGUMENTS[tree[0]], strict=False):
        if not (is_forgiving and varies(given, estimated)):
            mean = _only_within(mean, averaged(given, estimated, True), argument)
    return mean
