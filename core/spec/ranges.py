"""From the ranges in a spec to the space of one case, or to a refusal that says what is wrong."""

import json
import math
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, get_args

from pydantic import TypeAdapter, ValidationError

from ..engine.sections import Sections
from ..errors import SpecError
from ..schema.messages import explained, sections_in
from ..schema.section import Section, suggestion
from .overrides import keys_of, options
from .search import Choice, Ranges, Search, Span
from .space import Axis, Space, Subset, Values

_INDICES, _MODES = "observations.operator.indices", "observations.operator.count"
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


def _subset(path: str, choice: Choice, document: Mapping[str, Any], dim: int) -> Subset:
    field = f"search.over.{path}"
    if path != _INDICES:
        raise SpecError((field, f"choose is for {_INDICES}; give this path low and high"))
    try:
        _look_up(document, path, field)
    except NoSuchKeyError:
        raise NoSuchKeyError((field, "needs observations.operator.kind to be components; set it")) from None
    among = tuple(sorted(set(choice.among))) if choice.among else tuple(range(dim))
    if among[-1] >= dim:
        raise SpecError((f"{field}.among", f"{among[-1]} is not a component; use 0 to {dim - 1}"))
    if choice.choose > len(among):
        raise SpecError((f"{field}.choose", f"there are only {len(among)} components to choose from"))
    return Subset(path, choice.choose, among)


def check_question(search: Search, on_data: bool) -> None:
    path = search.least or search.most
    key = "search.least" if search.least else "search.most"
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
    if on_data and (isinstance(ranges, Choice) or path in (*_OF_STEPS, _MODES)):
        raise SpecError((field, "would change which measurements are scored; search it in a twin experiment"))


def space(
    search: Search,
    own: Ranges,
    case: Mapping[str, Any],
    document: Mapping[str, Any],
    dim: Callable[[Values], int],
    on_data: bool,
) -> tuple[Space, dict[str, SpecError]]:
    """Of the case's `document`; and why each shared path that it lacks is left out."""
    ranges = search.over | own
    wanted = search.least or search.most
    axes = {}
    subset = None
    lacking = dict[str, SpecError]()
    for path, given in sorted(ranges.items(), key=lambda item: isinstance(item[1], Choice)):
        _check_path(path, given, on_data)
        try:
            if path not in own and _is_pinned(case, path):
                raise NoSuchKeyError((f"search.over.{path}", "has a value of its own in every case"))
            if isinstance(given, Span):
                axes[path] = _axis(path, given, document)
            else:
                subset = _subset(path, given, document, dim({p: a.value(0) for p, a in axes.items()}))
        except NoSuchKeyError as error:
            if path in own or path == wanted:
                raise SpecError(*error.problems) from None
            lacking[path] = SpecError(*error.problems)
    if wanted == _MODES and wanted not in ranges:
        modes = dim({p: a.value(0) for p, a in axes.items()})
        axes[wanted] = _axis(wanted, Span(low=1, high=modes), document)
    elif subset and wanted == subset.path and subset.count > 1:
        axes[subset.path] = Axis(subset.path, 1, subset.count, False, 1, True)
    elif wanted and wanted not in axes:
        key = "search.least" if search.least else "search.most"
        raise SpecError((key, f"{wanted[:100]} has no range; give it one in search.over"))
    threshold = axes.pop(wanted) if wanted else None
    return Space(tuple(axes.values()), subset, threshold, on_data), lacking
