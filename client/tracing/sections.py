"""`twinrun.model` and `twinrun.operator`."""

import functools
import itertools
from collections.abc import Callable, Collection, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from ...core.equations.trees import fold
from ...core.errors import InputError, SpecError, TraceError
from ...core.models.equations import MAX_VARIABLES, Equations
from ...core.observing.equations import Equations as Observing
from ...core.schema.section import Floats
from ...core.spec.schema import section
from ..raising import brief
from .calling import DT, Subject
from .terms import Draw, Term
from .writing import Writer, in_order, ring, site_of

_CHECKS = 12
_MOST_WRITTEN_ROWS = 50  # of an operator; with more, a stencil is tried

_MOST_TRACED = 10**6  # components


def state_size(dim: int | None, names: Sequence[str] | None, most: int = _MOST_TRACED) -> int:
    size = len(names) if dim is None and names is not None else dim
    if isinstance(size, bool) or not isinstance(size, int | np.integer) or not 1 <= size <= most:
        raise InputError(
            f"dim must be the size of the state, a whole number from 1 to {most:,}, not {size!r}"
        )
    return int(size)


def listed_names(names: Sequence[str] | None) -> list[str] | None:
    listed = (
        None
        if names is None
        else names.replace(",", " ").split()
        if isinstance(names, str)
        else [*map(str, names)]
    )
    if listed and len(set(listed)) < len(listed):
        raise InputError(f"names has {next(name for name in listed if listed.count(name) > 1)} twice")
    return listed


def _flat(subject: Subject, returned: Any) -> list[Any]:
    parts = returned.values() if isinstance(returned, Mapping) else returned
    if isinstance(returned, Mapping | list | tuple):
        return [each for part in parts for each in _flat(subject, part)]
    sides = np.asarray(returned, object).ravel().tolist()
    for odd in (side for side in sides if not isinstance(side, Term | Real | np.bool_)):
        raise TraceError(
            f"{subject.name} returned {'nothing' if odd is None else repr(odd)[:40]}; return real numbers"
        )
    return sides


def _free(stems: Sequence[str], count: int, taken: Collection[str]) -> list[str]:
    """So many numbered names that nothing else has."""
    choices = ([f"{stem}{'_' * n}{k}" for k in range(count)] for n in itertools.count() for stem in stems)
    return next(names for names in choices if set(names).isdisjoint(taken))


def _leaf(state: Callable[[int], str]) -> Callable[[Term], str]:
    def leaf(term: Term) -> str:
        if term.operation == "state":
            return state(*term.operands)
        return {"time": "t", "dt": "dt"}.get(term.operation) or term.operands[0]

    return leaf


def _at_site(fields: Sequence[str], sites: int) -> Callable[[int], str]:
    def written(component: int) -> str:
        field, offset = site_of(component, 0, sites)
        return f"{fields[field]}[i{f'{offset:+}' if offset else ''}]"

    return written


def _used(subject: Subject, sides: list[Any]) -> dict[str, float]:
    terms = list(in_order(sides))
    subject.check_order({term.operation for term in terms})
    used = {term.operands[0] for term in terms if term.operation == "parameter"}
    return {name: float(value) for name, value in subject.parameters.items() if name in used}


def _compare(subject: Subject, dim: int, traced: Callable[[float, Floats, dict[str, float]], Floats]) -> None:
    """At random states, times and parameters. Half of the states are positive, as many models need."""
    random = np.random.default_rng(0)
    compared = 0
    for n in range(_CHECKS):
        x = (random.random(dim) if n % 2 else random.normal(size=dim)) * (1, 30, 0.1)[n % 3]
        t = (10, 1, 10, 1000)[n % 4] * random.random()
        values = subject.parameters
        values: dict[str, float] = {
            k: v if isinstance(v, int) or n < 6 else v * (1 + random.random() / 9) for k, v in values.items()
        }
        with np.errstate(all="ignore"):
            try:
                expected = np.array(_flat(subject, subject(t, x.copy(), values)), float)
            except Exception:  # outside its domain
                continue
            found = traced(t, x, values)
            finite = np.isfinite(expected)
        compared += bool(finite.any())
        slack = 1e-9 * np.abs(expected[finite]).max(initial=0) + 1e-300
        for row in np.flatnonzero(finite & ~np.isclose(found, expected, rtol=1e-7, atol=slack))[:1]:
            raise TraceError(
                f"the trace of {subject.name} gives {found[row]:.6g} for component {row} at a random state, "
                f"where the function gives {expected[row]:.6g}. It may add truth values, draw "
                "random numbers, or remember "
                "earlier calls; use np.where, put noise in model.noise, draw from an argument rng, or use "
                "twinrun.stepper, which takes any function"
            )
    if not compared:
        raise TraceError(
            f"{subject.name} has no finite value at random states, so its trace cannot be checked"
        )


def _equations(sides: list[Any], names: list[str] | None, values: dict[str, float]) -> dict[str, Any]:
    dim = len(sides)
    definitions = dict[str, str]()
    draws = dict[tuple[int, int], tuple[str, int]]()
    sites = None if names and dim <= MAX_VARIABLES else ring(sides, dim)
    if sites:
        stems = [stem for stem in ("xuvw" if sites == dim else "uvwxyz") if stem not in values]
        names = stems[: dim // sites] if len(stems) >= dim // sites else _free("u", dim // sites, values)
    elif dim > MAX_VARIABLES:
        raise SpecError(
            (
                "",
                f"has {dim} components, and is not the same at every site of a ring; the limit is "
                f"{MAX_VARIABLES}",
            )
        )
    names = names or _free("x", dim, values)
    labels = iter(_free("d", 10_000, {*names, *values}))

    def define_anew(text: str) -> str:
        definitions[label := next(labels)] = text
        return label

    define = functools.cache(define_anew)

    def drawn(draw: Draw, text: str) -> str:
        """On a ring, the draws of one call at other sites are those of the first definition there."""
        field, offset = site_of(draw.entry, 0, sites) if sites else (draw.entry, 0)
        if (draw.call, field) not in draws:
            draws[draw.call, field] = define_anew(text), offset
        label, first = draws[draw.call, field]
        return label if offset == first else f"{label}[i{offset - first:+}]"

    writer = Writer(_leaf(_at_site(names, sites) if sites else names.__getitem__), define, drawn)
    written = dict(zip(names, writer.write(sides[:: sites or 1]), strict=True))
    found: dict[str, Any] = {"name": "equations"}
    found |= (
        {"dim": sites, "stencil": written.get("x", written) if sites == dim else written}
        if sites
        else {"equations": written}
    )
    return found | ({"definitions": definitions} if definitions else {})


def _matrix(subject: Subject, sides: list[Any]) -> Floats | None:
    """A, if the function is Ax, with no parameter and no time in it."""
    if any(term.operation not in ("state", "+", "*", "negative", "reciprocal") for term in in_order(sides)):
        return None
    points = np.vstack([np.eye(len(sides)), probe := np.random.default_rng(0).normal(size=len(sides))])
    *columns, probed = (np.array(_flat(subject, subject(0.0, x, subject.parameters)), float) for x in points)
    return np.transpose(columns) if np.allclose(np.transpose(columns) @ probe, probed, rtol=1e-10) else None


@brief
def model(
    f: Callable[..., Any],
    dim: int | None = None,
    *,
    names: Sequence[str] | None = None,
    parameters: Mapping[str, Any] | None = None,
    discrete: bool = False,
) -> dict[str, Any]:
    """Turn `f(t, x, **parameters)`, written with NumPy, into a `model` section.

    `f` gives the derivative of the state x or, if `discrete`, the next state. `names` label the components,
    and may stand in for `dim`. Keyword defaults that are numbers become `model.parameters`, and `parameters`
    replaces or adds values. The result is plain data: it can be stored, and sent to a service.

    A map may also have the arguments `dt` and `rng`, with no default or with None. `rng` draws `binomial`,
    `poisson`, `normal` and `gamma` numbers, as NumPy's generator does.
    """
    names = listed_names(names)
    size = state_size(dim, names)
    subject = Subject(f, parameters, discrete)
    if names and len(names) != size:
        raise InputError(f"there are {len(names)} names for {size} components")
    if len(sides := _flat(subject, subject.traced(size))) != size:
        raise TraceError(f"{subject.name} returned {len(sides)} values for a state of {size}; check dim")
    values = _used(subject, sides)
    if "t" in (*values, *(names or ())) and any(term.operation == "time" for term in in_order(sides)):
        raise InputError("t is the time; give the component or the parameter another name")
    try:
        found = _equations(sides, names, values) | ({"parameters": values} if values else {})
        found |= {"discrete": True} if discrete else {}
        checked: Equations = section("model", {"model": found})
        checked.check(1.0, "model")
    except SpecError as error:
        if (matrix := _matrix(subject, sides)) is not None and not names:
            return {"name": "linear_map" if discrete else "linear", "matrix": matrix.tolist()}
        remedy = "; twinrun.stepper takes any function" if "name" not in str(error) else ""
        raise TraceError(
            f"{subject.name} does not fit the language of equations: {str(error)[:300]}{remedy}"
        ) from None

    def traced(t: float, x: Floats, given: dict[str, float]) -> Floats:
        varied = checked.model_copy(update={"parameters": {name: given[name] for name in values}})
        return varied.with_dt(DT).evaluate(x[:, None], np.array([t])).ravel()

    _compare(subject, size, traced)
    return found


@brief
def operator(
    h: Callable[..., Any],
    dim: int,
    *,
    names: Sequence[str] | None = None,
    parameters: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Turn `h(t, x, **parameters)`, written with NumPy, into an `observations.operator` section.

    `dim` is the size of the state. `names` label what `h` returns, and match the columns of the data; `h` may
    also return a dict. Keyword defaults become `observations.operator.parameters`.
    """
    size = state_size(dim, None)
    subject = Subject(h, parameters)
    names = listed_names(names)
    returned = subject.traced(size)
    sides = _flat(subject, returned)
    found = dict[str, Any]({"kind": "equations"})
    names = [*map(str, returned)] if isinstance(returned, Mapping) else names
    if names and len(names) not in (len(sides), size):
        raise InputError(
            f"there are {len(names)} names for the {len(sides)} values that {subject.name} returns"
        )
    names = names if names and len(names) == len(sides) else None
    values = _used(subject, sides)
    if not names and all(isinstance(side, Term) and side.operation == "state" for side in sides):
        return {"kind": "components", "indices": [side.operands[0] for side in sides]}
    if not names and len(sides) > _MOST_WRITTEN_ROWS and ring(sides, size) == size:
        (found["stencil"],) = Writer(_leaf(_at_site(["state"], size)), None).write(sides[:1])
    else:
        texts = Writer(_leaf("state[{}]".format), None).write(sides)
        found["equations"] = dict(zip(names or _free("y", len(sides), ()), texts, strict=True))
    found |= {"parameters": values} if values else {}
    try:
        checked: Observing = section("observations", {"observations": {"operator": found}}).operator
        trees = checked.on(Equations(dim=size, stencil={"_": "0"})).trees
    except SpecError as error:
        raise TraceError(
            f"{subject.name} does not fit the language of equations: {str(error)[:300]}"
        ) from None

    def traced(t: float, x: Floats, given: dict[str, float]) -> Floats:
        def leaf(kind: str, n: Any) -> Any:
            if kind == "state":
                return x[n] if checked.stencil is None else np.roll(x, -n)
            return np.float64(given[list(values)[n]] if kind == "parameter" else t if kind == "time" else n)

        return np.hstack([fold(tree, leaf) for tree in trees])

    _compare(subject, size, traced)
    return found
