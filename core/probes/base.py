"""What a probe provides."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ..spec.point import Point


class Probe(NamedTuple):
    """Something that watches a run and changes nothing in it. Unlike a filter, it sees the truth.

    | method of the record | when the driver calls it |
    | --- | --- |
    | `start(run)` | at t = 0, after the filter's |
    | `adapt(sensor)` | whenever H changes |
    | `begin(run, step)`, `settle(run, step)` | before and after each step |
    | `rate(run, state, out)` | at each stage, after the filter's, for the carried arrays |
    | `update(run, step)` | after the filter's update at t = step dt |
    | `measure(run, step)` | at each saved time |
    """

    fields: Callable[[Point], dict[str, Any]]
    carried: Callable[[Point], dict[str, tuple[int, ...]]] = lambda point: {}
    needs_matrix: bool = False
