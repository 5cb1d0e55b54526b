"""Where a right-hand side jumps as the state changes.

The text cannot tell: x * sign(x) and sin(mod(x, 2 * pi)) are continuous. So this finds pairs of states
just either side of each switch, and compares the equation's values there.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..schema.section import Floats
from .trees import Tree, depends_on, fold, nodes

_PAIRS = 128
_HALVINGS = 18


class Jump(NamedTuple):
    function: str
    feeds_back: bool
    """Whether the variable whose rate jumps acts on the switch. If not, no Lyapunov exponent changes."""


def _places(tree: Tree) -> set[int]:
    return {node[1] for node in nodes(tree) if node[0] == "state"}


def switches(tree: Tree) -> Iterator[tuple[str, Tree]]:
    """Each function that may jump, and an expression that is constant between its jumps."""
    divides = any(node[0] in ("reciprocal", "pow") for node in nodes(tree))
    for node in dict.fromkeys(nodes(tree)):
        match node:
            case ("sign" | "floor" | "round") as name, _:
                yield name, node
            case "mod", x, y:
                yield "mod", ("floor", ("*", x, ("reciprocal", y)))
            case (("if_less" | "if_at_most"), a, b, _, _):
                yield "where", ("sign", ("+", a, ("negative", b)))
            case "atan2", y, _:
                yield "atan2", ("sign", y)
            case ("abs", x) | ("sqrt", ("pow", x, _)) if divides:  # as in x / abs(x)
                yield f"division by {node[0]}", ("sign", x)


def _jumps_at(tree: Tree, switch: Tree, parameters: tuple[float, ...]) -> bool:
    rows = {place: row for row, place in enumerate(sorted(_places(tree)))}

    def value(of: Tree, x: Floats) -> Floats:
        def leaf(kind: str, n: int = -1) -> Floats | float:
            if kind in ("state", "time"):
                return x[rows[n] if kind == "state" else -1]
            return np.float64(parameters[n] if kind == "parameter" else n)

        return fold(of, leaf)

    # States in general position, with time in the last row: of many sizes, and half of them positive.
    ends = np.sin(np.arange(1.0, 1 + 2 * (len(rows) + 1) * _PAIRS) ** 2).reshape(2, -1, _PAIRS)
    ends *= np.geomspace(1e-3, 1e7, _PAIRS)
    ends[..., ::2], ends[:, -1] = np.abs(ends[..., ::2]), np.abs(ends[:, -1])
    low, high = ends
    side = value(switch, low)
    gaps = []
    for _ in range(2):
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            same = value(switch, middle) == side
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        gaps.append(np.abs(value(tree, high) - value(tree, low)))
    # The gap of a continuous expression shrinks with the distance, or is only rounding.
    rounding = 1e-9 * (np.abs(value(tree, low)) + np.abs(low).max(axis=0))
    steady = (np.abs(gaps[1] - gaps[0]) < 0.01 * gaps[0]) & (gaps[1] > rounding)
    return bool((steady & (np.abs(value(switch, high) - side) > 0)).any())


def _causes(trees: tuple[Tree, ...], switch: Tree) -> set[int]:
    """The variables that act on the switch, directly or through others."""
    found = set[int]()
    new = _places(switch)
    while new:
        found |= new
        new = {place for n in new for place in _places(trees[n])} - found
    return found


@lru_cache(maxsize=256)
@np.errstate(all="ignore")
def jumps(trees: tuple[Tree, ...], parameters: tuple[float, ...], lattice: bool) -> tuple[Jump, ...]:
    found = set[Jump]()
    for n, tree in enumerate(trees):
        for name, switch in switches(tree):
            if depends_on(switch, "state") and _jumps_at(tree, switch, parameters):
                found.add(Jump(name, lattice or n in _causes(trees, switch)))
    return tuple(sorted(found))
