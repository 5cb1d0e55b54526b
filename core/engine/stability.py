"""The fastest mode of equations on a grid, which limits the step. The Jacobian is too large to form, so this
is the power method, on differences of the equations in NumPy."""

import hashlib
import math
from typing import Literal, NamedTuple

import numpy as np

from ..grids.domain import Domain
from ..models.symbolic import Symbolic
from ..schema.section import Floats

_ROUNDS = 16  # of two products each; the rate is then up to 4% too low
MOST_COMPONENTS = 2**17
_PATCH_SITES = 2**12
_NUDGE = 1e-7  # of each field's size
_REMEMBERED = 64


class Mode(NamedTuple):
    rate: float
    """The size of its eigenvalue; NaN if that was not found."""
    kind: Literal["decay", "oscillation", "growth"]


_found: dict[object, Mode] = {}


def _patch(domain: Domain, x: Floats) -> tuple[Domain, Floats]:
    """A corner of the grid, on which each field is everywhere as large as it is anywhere."""
    most = round(_PATCH_SITES ** (1 / len(domain.grid.axes)))
    axes = {}
    for name, axis in domain.grid.axes.items():
        points = min(axis.points, most if axis.periodic else most + 1)
        length = axis.spacing * (points if axis.periodic else points - 1)
        axes[name] = axis.model_copy(update={"points": points, "length": length})
    small = domain._replace(grid=domain.grid.model_copy(update=axes))
    fields = x.reshape(len(domain.fields), -1)
    return small, np.repeat([field[np.abs(field).argmax()] for field in fields], small.sites)


def fastest_mode(model: Symbolic, x: Floats, known: Floats, estimated: tuple[str, ...] = ()) -> Mode:
    """About the state x, with that time and those inputs. It is remembered, since a spec is checked again
    whenever its filter changes."""
    numbers = hashlib.sha256(np.r_[np.array([*model.values.values()], float), known, x]).digest()
    key = model.trees, model.is_spectral, repr(model.domain), estimated, numbers
    if (mode := _found.get(key)) is None:
        if len(_found) >= _REMEMBERED:
            _found.clear()
        mode = _found[key] = _power_method(model, x, known, estimated)
    return mode


@np.errstate(all="ignore")
def _power_method(model: Symbolic, x: Floats, known: Floats, estimated: tuple[str, ...]) -> Mode:
    """A large grid is judged by a patch of it."""
    domain, x, guesses = model.domain, x[: model.size], x[model.size :]
    assert domain is not None
    if domain.size > MOST_COMPONENTS:
        domain, x = _patch(domain, x)
    sizes = np.abs(x).reshape(len(domain.fields), -1).max(axis=1)
    scales = np.repeat(np.where(sizes > 0, sizes, 1.0), domain.sites)

    def rate(state: Floats) -> Floats:
        return model.evaluate(np.append(state, guesses)[:, None], known, estimated, domain=domain)[:, 0]

    def product(v: Floats) -> Floats:
        step = _NUDGE / np.abs(v).max()
        return (rate(x + step * scales * v) - at_x) / (step * scales)

    at_x = rate(x)
    v = once = twice = np.random.default_rng(0).normal(size=domain.size) * ~domain.fixed
    for _ in range(_ROUNDS):
        v = twice / np.linalg.norm(twice)
        once = product(v)
        twice = product(once)
    size = math.sqrt(np.linalg.norm(twice))
    if v @ twice < 0:
        return Mode(size, "oscillation")
    return Mode(size, "decay" if v @ once < 0 else "growth")
