"""From the ranges in a spec to the space of one case, or to a refusal that says what is wrong."""

import json
import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, get_args

from pydantic import TypeAdapter, ValidationError

from ..engine.sections import Sections
from ..errors import SpecError
from ..grids.grid import Grid
from ..grids.mesh_domain import MeshDomain
from ..grids.modes import outermost, wavenumbers
from ..grids.positions import ring_grid
from ..models.base import Model
from ..schema.messages import explained, sections_in
from ..schema.section import Section, suggestion
from .overrides import keys_of, options
from .priors import prior_over
from .search import Choice, Ranges, Search, Span
from .space import Axis, Space, Subset, Values

_INDICES, _MODES = "observations.operator.indices", "observations.operator.count"
_RADIUS = "observations.operator.radius"
_USUAL_MODES = 1024  # at most, in the default range on a grid
_MOST_CANDIDATES = 100_000
_OF_STEPS = ("observations.interval", "time.end", "truth.spinup")
_FIXED = {
    "ensemble.members": "more members only sharpen the statistics; set it once",
    "ensemble.first_member": "the best member is mere luck; raise ensemble.members",
    "ensemble.seed": "the best seed is mere luck; raise ensemble.members",
    "time.dt": "every other time must be a multiple of it; sweep it",
    "time.save_every": "all points share their saved times; set it once",
    "time.burn_in": "it would change what is scored; set it once",
    "time.stop_below": "it would change what is scored; set it once",
    "diagnostics": "it changes no run; set it once",
    "observations.format": "the file is read once",
    "inputs": "the file is read once",
}
_RANGES = TypeAdapter(Ranges)
_ABSENT = object()


class NoSuchKeyError(SpecError):
    """A case that lacks a key is searched over the others."""


def is_about_search(path: str) -> bool:
    return path.partition(".")[0] == "search"


def own_ranges(name: str, case: Mapping[str, Any]) -> Ranges:
    """Those that a case adds to `search.over`, or replaces."""
    ranges: dict[str, Any] = {}
    for path in filter(is_about_search, case):
        given = case[path]
        if path == "search" and isinstance(given, dict) and list(given) == ["over"]:
            given = given["over"]
        elif path.startswith("search.over."):
            given = {path.removeprefix("search.over."): given}
        elif path != "search.over":
            raise SpecError((f"cases.{name}.{path}", "a case may set only search.over"))
        try:
            ranges |= _RANGES.validate_python(given)
        except ValidationError as error:
            raise explained(error, Ranges, f"cases.{name}.search.over") from None
    return ranges


def _kinds(annotation: Any) -> Iterator[object]:
    """The plain types that a value may have, at any depth of lists."""
    if annotation in (int, float, Any):
        yield annotation
    elif not (isinstance(annotation, type) and issubclass(annotation, Section)):
        for inner in get_args(annotation):
            yield from _kinds(inner)


def _look_up(document: Mapping[str, Any], path: str, field: str) -> tuple[set[object], Any]:
    """The types of number that the path may hold, and what it holds now."""
    annotation = Sections
    node = document
    keys = keys_of({}, path)
    for n, key in enumerate(keys):
        parent = ".".join(keys[:n])
        if isinstance(node, list) and key.isdecimal():
            if int(key) >= len(node):
                raise NoSuchKeyError((field, f"{parent} has no entry {key}; use 0 to {len(node) - 1}"))
            node = node[int(key)]
            continue
        if key.isdecimal() and not isinstance(node, dict):
            raise NoSuchKeyError((field, f"{parent} is not a list; give it as one, with any values"))
        node = node if isinstance(node, dict) else {}
        known = options(annotation, node) or {
            name: each.annotation for s in sections_in(annotation) for name, each in s.model_fields.items()
        }
        if parent.endswith("model.parameters") and key not in node:  # an equation may name it all the same
            if not re.search(
                rf"\b{re.escape(key)}\b", json.dumps([document.get("model"), document.get("observations")])
            ):
                raise NoSuchKeyError(
                    (field, f"is in no equation; {suggestion(key, node) if node else 'check its name'}")
                )
        elif parent.endswith("parameters") and key not in node:
            raise NoSuchKeyError(
                (field, f"{parent} has no {key[:60]}; {suggestion(key, node) if node else 'add it'}")
            )
        elif known and key not in known:
            raise NoSuchKeyError(
                (field, f"{parent or 'a spec'} has no key {key[:60]}; {suggestion(key, known)}")
            )
        annotation, node = known.get(key, annotation), node.get(key)
    return set(_kinds(annotation)), node


def given_number(document: Mapping[str, Any], path: str, field: str) -> object:
    """What a path holds now, or None. It must be one that can hold a number."""
    kinds, given = _look_up(document, path, field)
    if not kinds:
        raise SpecError((field, "is not a number; compare its values with sweep or cases"))
    return given


def _is_pinned(case: Mapping[str, Any], path: str) -> bool:
    """A case keeps a value of its own that is no number, such as `adaptive` or null."""
    for own, node in case.items():
        if f"{path}.".startswith(f"{own}."):
            for key in filter(None, path[len(own) :].split(".")):
                node = node.get(key, _ABSENT) if isinstance(node, dict) else _ABSENT
            if node is None or isinstance(node, str):
                return True
    return False


def _axis(path: str, span: Span, document: Mapping[str, Any]) -> Axis:
    field = f"search.over.{path}"
    kinds, given = _look_up(document, path, field)
    if path == _INDICES:
        raise SpecError((field, "is a list of components; say how many, as {choose: 3}"))
    if not kinds:
        raise SpecError((field, "is not a number; compare its values with sweep or cases"))
    low = span.low
    high = span.high
    step = span.step
    whole = kinds == {int}
    if not (low < high and math.isfinite(high - low)):
        raise SpecError((field, f"from {low:g} to {high:g} is an empty range; make high greater than low"))
    if span.log and low <= 0:
        raise SpecError((field, "cannot reach zero in equal ratios; make low positive, or remove log"))
    dt = time.get("dt") if isinstance(time := document.get("time"), dict) and path in _OF_STEPS else None
    if unit := 1 if whole else dt if isinstance(dt, int | float) and dt > 0 else None:
        low, step = unit * math.ceil(low / unit - 1e-9), unit * max(round((step or unit) / unit), 1)
    if step:
        low, high = (
            float(f"{end:.14g}") for end in (low, low + step * math.floor((high - low) / step + 1e-9))
        )
    if high <= low:
        raise SpecError((field, f"has fewer than two values, at steps of {step:g}; widen the range"))
    log = low > 0 and (high >= 10 * low if span.log is None else span.log)
    inside = isinstance(given, int | float) and low <= given <= high
    return Axis(path, low, high, log, step, whole, given if inside else None)


def _with_prior(axis: Axis, span: Span, has_samples: bool) -> Axis:
    field = f"search.over.{axis.path}"
    if not has_samples:
        if span.prior:
            raise SpecError((f"{field}.prior", "is for a posterior; set search.samples, or remove it"))
        return axis
    if axis.step:
        remedy = "sweep it, and the evidence ranks its values"
        raise SpecError((field, f"moves in steps, but a posterior is of real numbers; {remedy}"))
    prior = prior_over(axis.low, axis.high, span.log, span.prior, field)
    return replace(axis, low=prior.low, log=prior.log and axis.low > 0, prior=prior)


def _candidates(document: Mapping[str, Any], dim: int) -> tuple[int, str]:
    """How many there are to choose from, and what each is."""
    operator = (document.get("observations") or {}).get("operator")
    if not isinstance(operator, dict) or operator.get("kind") != "points":
        return dim, "component"
    count, x = operator.get("count"), operator.get("x")
    if not (places := count if type(count) is int else len(x) if isinstance(x, list) else 0) > 0:
        remedy = "give their coordinates, or a count of random ones"
        raise SpecError(("observations.operator", f"needs the places to choose from; {remedy}"))
    return places, "place"


def _subset(path: str, choice: Choice, document: Mapping[str, Any], dim: int) -> Subset:
    field = f"search.over.{path}"
    if path != _INDICES:
        raise SpecError((field, f"choose is for {_INDICES}; use that path, or give this one low and high"))
    try:
        _look_up(document, path, field)
    except NoSuchKeyError:
        message = "needs observations.operator.kind to be components or points; set it"
        raise NoSuchKeyError((field, message)) from None
    count, each = _candidates(document, dim)
    if not choice.among and count > _MOST_CANDIDATES:
        remedy = "list some in among, or choose among the places of a points operator"
        raise SpecError((field, f"has {count:,} {each}s to choose from, over {_MOST_CANDIDATES:,}; {remedy}"))
    among = tuple(sorted(set(choice.among))) if choice.among else tuple(range(count))
    if among[-1] >= count:
        raise SpecError((f"{field}.among", f"{among[-1]} is not a {each}; use 0 to {count - 1}"))
    if choice.choose > len(among):
        raise SpecError((f"{field}.choose", f"there are only {len(among)} {each}s to choose from"))
    return Subset(path, choice.choose, among)


def _grid(model: Model) -> Grid:
    if isinstance(model.domain, MeshDomain):
        raise SpecError(("search", "cannot vary modes on a grid with listed coordinates; observe points"))
    return model.domain.grid if model.domain else ring_grid(model.size)


def _usual_span(path: str, model: Model) -> Span:
    """Of the number of modes or sensors, or of the modes' radius."""
    most = min(model.domain.sites, _USUAL_MODES) if model.domain else model.size
    if path == _MODES:
        return Span(low=1, high=most)
    return Span(low=1, high=max(outermost(_grid(model), most), 2))


def _by_wavenumbers(axis: Axis, model: Model) -> Axis:
    """A radius matters only where it takes in further modes."""
    found = wavenumbers(_grid(model), axis.high)
    levels = found[max(found.searchsorted(axis.low, "right") - 1, 0) :]
    if len(levels) < 2:
        cause = f"has the same modes from {axis.low:g} to {axis.high:g}"
        raise SpecError((f"search.over.{axis.path}", f"{cause}; widen the range"))
    low, high = float(levels[0]), float(levels[-1])
    return replace(axis, low=low, high=high, log=axis.log and low > 0, given=None, levels=(*levels.tolist(),))


def check_question(search: Search, on_data: bool) -> None:
    path = search.least or search.most
    key = "search.least" if search.least else "search.most"
    if search.samples and not on_data:
        remedy = "give observations.data, or remove it to tune this twin"
        raise SpecError(("search.samples", f"asks for a posterior, which needs measurements; {remedy}"))
    if search.least and search.most:
        raise SpecError(("search.most", "cannot go with least; keep one"))
    if path and not search.such_that:
        raise SpecError(("search.such_that", f"is required with {key}; add it, as {{settled: 0.95}}"))
    if search.such_that and not path:
        raise SpecError(("search.such_that", "goes with least or most; add one, or remove it"))
    if path and on_data:
        raise SpecError((key, "needs a truth, and observations.data has none; remove one"))
    for name in ("settled", "converged"):
        if not 0 < search.such_that.get(name, 1) <= 1:
            raise SpecError((f"search.such_that.{name}", "is a share of the runs; give one like 0.95"))


def _check_path(path: str, ranges: Span | Choice, on_data: bool) -> None:
    field = f"search.over.{path[:100]}"
    for fixed, reason in _FIXED.items():
        if f"{path}.".startswith(f"{fixed}."):
            raise SpecError((field, f"cannot be searched, since {reason}"))
    if on_data and (isinstance(ranges, Choice) or path in (*_OF_STEPS, _MODES, _RADIUS)):
        raise SpecError((field, "would change which measurements are scored; search it in a twin experiment"))


def space(
    search: Search,
    own: Ranges,
    case: Mapping[str, Any],
    document: Mapping[str, Any],
    model: Callable[[Values], Model],
    on_data: bool,
) -> tuple[Space, dict[str, SpecError]]:
    """Of the case's `document`; and why each shared path that it lacks is left out."""
    ranges = search.over | own
    wanted = search.least or search.most
    axes = {}
    subset = None
    lacking = dict[str, SpecError]()

    def least_model() -> Model:
        return model({path: axis.value(0) for path, axis in axes.items()})

    for path, given in sorted(ranges.items(), key=lambda item: isinstance(item[1], Choice)):
        _check_path(path, given, on_data)
        try:
            if path not in own and _is_pinned(case, path):
                raise NoSuchKeyError((f"search.over.{path}", "has a value of its own in every case"))
            if isinstance(given, Span):
                axes[path] = _with_prior(_axis(path, given, document), given, bool(search.samples))
            else:
                subset = _subset(path, given, document, least_model().size)
        except NoSuchKeyError as error:
            if path in own or path == wanted:
                raise SpecError(*error.problems) from None
            lacking[path] = SpecError(*error.problems)
    if wanted in (_MODES, _RADIUS) and wanted not in ranges:
        axes[wanted] = _axis(wanted, _usual_span(wanted, least_model()), document)
    elif subset and wanted == subset.path and subset.count > 1:
        axes[subset.path] = Axis(subset.path, 1, subset.count, False, 1, True)
    elif wanted and wanted not in axes:
        key = "search.least" if search.least else "search.most"
        raise SpecError((key, f"{wanted[:100]} has no range; give it one in search.over"))
    if _RADIUS in axes and not axes[_RADIUS].step:
        axes[_RADIUS] = _by_wavenumbers(axes[_RADIUS], least_model())
    threshold = axes.pop(wanted) if wanted else None
    return Space(tuple(axes.values()), subset, threshold, on_data, bool(search.samples)), lacking
