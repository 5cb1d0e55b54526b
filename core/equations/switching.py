"""The times at which equations switch, as `where(t < 1, a, b)` does.

A *switch* is an expression that is constant between the jumps of `where`, `mod`, `floor` or `sign`.
Stretches of time are split for as long as some switch may change within them. Interval arithmetic tells that,
so a pulse is found however short it is.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..schema.section import Floats
from .enclosures import ENCLOSURES, Enclosure
from .jumps import switches
from .trees import Tree, depends_on, fold, nodes, varies_in_space

RESOLUTION = 1e-11
"""Two times count as one if they differ by less than this share of their size, or of `dt` if that is more."""
MOST_TIMES = 200_000
_AT_ONCE = 1024  # stretches; NumPy takes hardly longer over so many than over one
# Of dt. Bounds can be too wide to rule a change out, so a shorter stretch is judged by its ends alone.
_SHORTEST_ENCLOSED = 2.0**-20
_NEAR_ZERO = 2.0**-10  # of dt

Known: TypeAlias = Callable[[Floats, Floats], Sequence[Enclosure]]
"""For t and each input: its values at the starts and ends of stretches along which it is straight."""


def _kinks(switch: Tree) -> Iterator[Tree]:
    """A short pulse may lie around one, as that of abs(t - 1) < 1e-9 does."""
    for node in nodes(switch):
        match node:
            case "abs", x:
                yield "sign", x
            case "min" | "max", a, b:
                yield "sign", ("+", a, ("negative", b))


@lru_cache(maxsize=256)
def time_switches(trees: tuple[Tree, ...], estimated: tuple[int, ...] = ()) -> tuple[Tree, ...]:
    """Those that follow from the time, the inputs and parameters that are not `estimated`."""

    def is_known(switch: Tree) -> bool:
        is_estimated = any(node[0] == "parameter" and node[1] in estimated for node in nodes(switch))
        return depends_on(switch, "time") and not varies_in_space(switch) and not is_estimated

    found = [switch for tree in trees for _, switch in switches(tree) if is_known(switch)]
    kinks = [kink for switch in found for kink in _kinks(switch) if is_known(kink)]
    return tuple(dict.fromkeys(found + kinks))


def _may_change(
    switch: Tree, parameters: Mapping[int, float], known: Sequence[Enclosure], is_long: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    def ends(kind: str, n: Any) -> Floats:
        if kind == "time":
            return np.array(known[n])
        return np.full((2, 1), parameters[n] if kind == "parameter" else n, float)

    first, last = fold(switch, ends)
    changes = (first != last) & ~(np.isnan(first) & np.isnan(last))
    if not is_long.any():
        return changes
    low, high = fold(switch, lambda kind, n: tuple(np.sort(ends(kind, n), axis=0)), ENCLOSURES)
    return changes | (is_long & (low < high))


@np.errstate(all="ignore")
def switching_times(
    found: Sequence[Tree], parameters: Mapping[int, float], edges: Floats, known: Known, dt: float
) -> Floats | None:
    """Ascending, between the first and the last of `edges`, at which the inputs change their course.

    None if there are more than `MOST_TIMES`.
    """
    starts, ends, times = edges[:-1], edges[1:], []
    while len(starts):
        values, is_long = known(starts, ends), ends - starts > _SHORTEST_ENCLOSED * dt
        changes = np.any([_may_change(switch, parameters, values, is_long) for switch in found], axis=0)
        # To the last bit, so that a time does not depend on the span in which it was sought.
        is_placed = ends - starts <= np.spacing(np.maximum(np.abs(starts + ends) / 2, _NEAR_ZERO * dt))
        times.append(ends[changes & is_placed])
        starts, ends = starts[changes & ~is_placed], ends[changes & ~is_placed]
        if len(starts) + sum(map(len, times)) > 4 * MOST_TIMES:  # each time may lie in several stretches
            return None
        splits = np.linspace(starts, ends, max(_AT_ONCE // max(len(starts), 1), 2) + 1, axis=1)
        starts, ends = splits[:, :-1].ravel(), splits[:, 1:].ravel()
    ordered = np.sort(np.concatenate([np.zeros(0), *times]))
    distinct = ordered[np.diff(ordered, prepend=-np.inf) > RESOLUTION * np.maximum(np.abs(ordered), dt) / 4]
    return distinct if len(distinct) <= MOST_TIMES else None
