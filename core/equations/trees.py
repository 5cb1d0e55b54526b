"""What an expression is once it is parsed.

| node | |
| --- | --- |
| `("number", value)` | |
| `("state", n)` | component n or, in a stencil, the `place` of a site |
| `("parameter", n)` | |
| `("time", n)` | a known function of time: t itself for 0, and then the inputs |
| `("coordinate", n)` | on a grid: x, y or z |
| `("draw", mark)` | the last operand of a random draw, which tells it from others |
| `("table", lookup)` | the last operand of `interp` |
| `(operation, *operands)` | a key of `OPERATIONS`, or one of `ON_GRIDS` |
"""

import functools
import math
import operator
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from ..tracing import UntraceableError, through

Tree: TypeAlias = tuple[Any, ...]

_SINGLE = "sin cos tan asin acos atan sinh cosh tanh exp log log10 sqrt abs sign floor round"
FUNCTIONS: dict[str, Any] = {name: getattr(np, name) for name in _SINGLE.split()}
FUNCTIONS |= {"erf": np.vectorize(math.erf, otypes=[float])}
PAIRED = {"pow": np.power, "atan2": np.atan2, "min": np.fmin, "max": np.fmax, "mod": np.mod}
CHOICES: dict[str, Callable[..., Any]] = {
    "if_less": lambda a, b, x, y: np.where(a < b, x, y),
    "if_at_most": lambda a, b, x, y: np.where(a <= b, x, y),
}
PRODUCTS = ("binomial", "gamma")
"""The laws whose mean is the product of their arguments. That of the others is their first."""
LAWS: dict[str, Callable[..., np.ndarray]] = {
    **dict.fromkeys(PRODUCTS, lambda first, second, mark: first * second),
    **dict.fromkeys(("poisson", "normal"), lambda mean, *rest: mean),
}
"""In NumPy a draw stands for its mean."""
OPERATIONS: dict[str, Callable[..., Any]] = FUNCTIONS | PAIRED | CHOICES | LAWS
OPERATIONS |= {
    "+": lambda *terms: functools.reduce(operator.add, terms),
    "*": lambda *factors: functools.reduce(operator.mul, factors),
    "interp": lambda x, lookup: lookup(x),
    "negative": np.negative,
    "reciprocal": np.reciprocal,
}

ON_GRIDS = ("dx", "dy", "dz", "laplacian", "inverse_laplacian", "jacobian", "shift")
"""What takes whole fields. A `shift` has its offsets as further operands."""
_BRANCHES = {*OPERATIONS, *ON_GRIDS}

_FIELD_APART = 2**24  # further than any offset reaches


class Mark(NamedTuple):
    """Where a draw is written."""

    field: str
    start: int
    text: str
    offset: int = 0
    """In a stencil: how far along the ring its site lies."""


class System(NamedTuple):
    """Expressions that one kernel works out together."""

    trees: tuple[Tree, ...]
    fields: int
    """Of the ring or the grid, if the trees are stencils; otherwise 0."""
    kind: Literal["flow", "map", "output", "noise", "step"]
    """A flow's and a map's results have a row for each estimated parameter too. On a grid, `noise` is an
    output that is zero on fixed walls, and `step` is a whole step of a spectral flow."""
    estimated: tuple[int, ...]
    """The parameters that follow the variables in the state."""


def place(field: int, offset: int) -> int:
    """One number for a field's value so many sites away. Adding to it moves along the ring."""
    return field * _FIELD_APART + offset


def field_and_offset(place: float) -> tuple[int, int]:
    field = round(place / _FIELD_APART)
    return field, int(place) - field * _FIELD_APART


def moved(tree: Tree, move: Callable[[int], int]) -> Tree:
    """With each component of the state replaced by another."""
    if tree[0] == "state":
        return "state", move(tree[1])
    if tree[0] == "draw":
        return "draw", tree[1]._replace(offset=move(tree[1].offset))
    return (tree[0], *[moved(operand, move) for operand in tree[1:]]) if tree[0] in OPERATIONS else tree


def nodes(tree: Tree) -> Iterator[Tree]:
    waiting = [tree]
    while waiting:
        yield (node := waiting.pop())
        waiting += node[:0:-1] if node[0] in _BRANCHES else ()


def depth(tree: Tree) -> int:
    return 1 + max(map(depth, tree[1:])) if tree[0] in _BRANCHES else 1


def fold(
    tree: Tree, leaf: Callable[..., Any], operations: Mapping[str, Callable[..., Any]] = OPERATIONS
) -> Any:
    """The value of a tree, given those of its leaves."""
    if tree[0] not in OPERATIONS:
        return tree[1] if tree[0] == "table" else leaf(*tree)
    return operations[tree[0]](*(fold(operand, leaf, operations) for operand in tree[1:]))


def value_of(tree: Tree, leaf: Callable[[str, int], Any]) -> Any:
    """As `fold`, for leaves that may be traced. `leaf` is not asked for numbers."""
    if tree[0] not in OPERATIONS:
        return tree[1] if tree[0] in ("number", "table") else leaf(*tree)
    operands = [value_of(operand, leaf) for operand in tree[1:]]
    try:
        return OPERATIONS[tree[0]](*operands)
    except UntraceableError:
        if tree[0] == "interp":
            return through(operands[1], operands[0])
        return through(OPERATIONS[tree[0]], *operands)


def depends_on(tree: Tree, leaf: str) -> bool:
    return any(node[0] == leaf for node in nodes(tree))


def varies_in_space(tree: Tree) -> bool:
    return any(node[0] in ("state", "coordinate", *ON_GRIDS) for node in nodes(tree))


def pointwise_parts(trees: tuple[Tree, ...]) -> tuple[Tree, ...]:
    """Of equations on a grid: what is worked out point by point. The result of each operator becomes a
    variable of its own. What is known beforehand, as a coordinate is, stands as the time."""
    operators = dict.fromkeys(node for tree in trees for node in nodes(tree) if node[0] in ON_GRIDS)
    stand_ins = {
        node: ("state", -n) if depends_on(node, "state") else ("time", 0)
        for n, node in enumerate(operators, 1)
    }

    def part(tree: Tree) -> Tree:
        if tree[0] in OPERATIONS:
            return tree[0], *map(part, tree[1:])
        return ("time", 0) if tree[0] == "coordinate" else stand_ins.get(tree, tree)

    return tuple(map(part, (*trees, *(operand for node in operators for operand in node[1:]))))


def is_affine(tree: Tree, constant: bool = False) -> bool:
    """Whether it is written as a sum of multiples of the variables, and of terms without them.

    With `constant`, those multiples must not depend on time.
    """
    if tree[0] == "state" or not depends_on(tree, "state"):
        return True
    if tree[0] in ("*", "jacobian", "inverse_laplacian"):
        varying = [f for f in tree[1:] if depends_on(f, "state") or (constant and depends_on(f, "time"))]
        return len(varying) == 1 and is_affine(varying[0], constant)
    return tree[0] in ("+", "negative", *ON_GRIDS) and all(is_affine(term, constant) for term in tree[1:])
