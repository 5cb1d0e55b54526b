"""`twinrun.stepper` and `twinrun.analysis`: functions that are called as they are."""

import functools
import hashlib
import inspect
import json
import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any, Literal

import numpy as np

from ..core import plugins
from ..core.errors import InputError
from ..core.filters.ensemble.user_analysis import KEYWORDS
from ..core.programs.layout import section_of
from ..core.restart_files import Template
from .raising import brief
from .tracing.calling import is_number, is_users, keyword_defaults, name_of, own_methods, used_names
from .tracing.sections import listed_names, state_size

_DEEPEST = 8

_last_digests: dict[str, str] = {}
"""Of each named function, when it was named or its last run ended."""


def _essence(value: Any, seen: dict[int, Any], depth: int = 0) -> Iterator[object]:
    """What decides how a function behaves, as far as can be told, and is the same in another process."""
    parts: Any = ()
    if value is None or isinstance(value, str | bytes | int | float | complex | np.generic):
        yield value
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    elif id(value) in seen or depth > _DEEPEST:
        yield "..."
    elif inspect.iscode(value):
        parts = value.co_code, value.co_names, value.co_consts
    elif isinstance(value, FunctionType) and is_users(value):
        cells = inspect.getclosurevars(value).nonlocals
        used = {name: value.__globals__.get(name) for name in used_names(value.__code__)}
        parts = value.__code__, value.__defaults__, value.__kwdefaults__, cells, used
    elif isinstance(value, functools.partial):
        parts = value.func, value.args, value.keywords
    elif inspect.ismethod(value):
        parts = value.__func__, value.__self__
    elif isinstance(value, list | tuple | dict | frozenset):
        items = value.items() if isinstance(value, dict) else value
        parts = sorted(map(repr, items)) if isinstance(value, frozenset) else [*items]
    elif isinstance(value, ModuleType | type | np.ufunc):
        yield value.__name__
    elif (methods := own_methods(value)) and hasattr(value, "__dict__"):
        plain = {k: v for k, v in vars(type(value)).items() if isinstance(v, int | float | np.ndarray)}
        parts = methods, plain, vars(value)
    elif isinstance(value, SimpleNamespace):
        parts = [vars(value)]
    else:
        yield getattr(value, "__qualname__", None) if inspect.isbuiltin(value) else id(value)
    if parts and not isinstance(value, tuple):
        seen[id(value)] = value  # which is kept, so that its id is not used again
    for part in parts:
        yield from _essence(part, seen, depth + isinstance(value, FunctionType))


def _digest(function: Callable[..., Any]) -> str:
    return hashlib.sha256(repr([*_essence(function, {})]).encode()).hexdigest()[:12]


def _register(title: str, function: Callable[..., Any]) -> str:
    name = f"{title}@{(digest := _digest(function))}"
    _last_digests.pop(name, None)  # so that it comes last
    plugins.GIVEN[name], _last_digests[name] = function, digest
    return name


def _section(
    function: Callable[..., Any],
    arguments: str,
    parameters: Mapping[str, Any] | None,
    offered: Sequence[str] = (),
) -> dict[str, Any]:
    """The name has a digest of the function, so that a store of an earlier version is not resumed."""
    count = len(arguments.split())
    values = keyword_defaults(function, count, parameters, offered)
    numbers = {name: float(value) for name, value in values.items() if is_number(value)}
    try:
        bound = inspect.signature(function).bind(*range(count), **values)
    except TypeError:
        raise InputError(f"{name_of(function)} must take the arguments ({arguments})") from None
    except ValueError:  # a compiled function may not tell
        pass
    else:
        if "rng" in offered and "rng" in [*bound.arguments][:count]:
            raise InputError(f"{name_of(function)} must take ({arguments}) first, and then rng")
    if fixed := {name: value for name, value in (parameters or {}).items() if name not in numbers}:
        function = functools.partial(function, **fixed)
    name = _register(name_of(function)[:100], function)
    return {"function": name} | ({"parameters": numbers} if numbers else {})


@contextmanager
def with_present_names(document: Any) -> Iterator[Any]:
    """Around a run. A function whose values the user has changed since it was named gets a new name.

    What the run itself changes, such as a global work array, does not count.
    """
    text = before = json.dumps(document) if _last_digests else ""
    used = []
    for name in [name for name in list(_last_digests) if json.dumps(name) in text]:
        function = plugins.GIVEN[name]
        is_same = _digest(function) == _last_digests[name]
        used.append(name if is_same else _register(name.rpartition("@")[0], function))
        text = text.replace(json.dumps(name), json.dumps(used[-1]))
    try:
        yield document if text == before else json.loads(text)
    finally:
        _last_digests.update({name: _digest(plugins.GIVEN[name]) for name in used})


def with_given_functions(document: object) -> object:
    """A saved filter's spec, in which an unknown function is replaced by the latest that has its name.

    The digest differs with Python's version, and in each process if the function uses compiled objects.
    """
    if not isinstance(document, dict):
        return document
    changed = dict(document)
    for key in ("model", "filter"):
        name = section.get("function") if isinstance(section := document.get(key), dict) else None
        if not isinstance(name, str) or name in plugins.GIVEN or not (title := name.rpartition("@")[0]):
            continue
        if given := [each for each in _last_digests if each.rpartition("@")[0] == title]:
            changed[key] = document[key] | {"function": given[-1]}
            warnings.warn(
                f"{key}.function: the filter goes on with the {title} that was given here, though twinrun "
                "cannot tell that it is the one with which the filter was saved",
                stacklevel=5,
            )
    return changed


@brief
def stepper(
    step: Callable[..., Any],
    dim: int | None = None,
    *,
    names: Sequence[str] | None = None,
    grid: Mapping[str, Any] | str | os.PathLike[str] | None = None,
    walls: Mapping[str, str] | None = None,
    parameters: Mapping[str, Any] | None = None,
    batch: Literal["auto", "rows", "columns", "none"] = "auto",
) -> dict[str, Any]:
    """Turn any `step(t, x, dt)` that returns the state one `dt` later into the `model` section of a spec.

    The function is called as it is, so it may use Fortran, C, JAX or a SciPy solver. Its keyword defaults
    become `model.parameters`. `batch` says whether it accepts many states at once, as `rows` or as `columns`;
    `auto` finds out by trying. If it has an argument `rng`, it receives one state at a time, and a NumPy
    generator that depends only on the seed, the member, the particle and the step. The section refers to the
    function by name, so it is valid only in this process.

    For fields, give a `grid` in place of `dim`, and the fields' `names`. x is still flat: reshape it to
    (field, z, y, x). `grid` and `walls` are as in a spec. `grid` may also list coordinates, as in `{"lon":
    ..., "lat": ..., "z": ...}`, or be the path of a NetCDF file. The file's variables `names` then supply the
    coordinates and the land, and x leaves out the land cells.
    """
    names = listed_names(names)
    size = {} if grid is not None and dim is None else {"dim": state_size(dim, names, 10**15)}
    section = {"name": "stepper", **size, **_section(step, "t, x, dt", parameters, ("rng",))}
    asks = plugins.Function(section["function"], tuple(section.get("parameters", ()))).asks_for(("rng",), 3)
    options = {
        "names": names or None,
        "grid": grid,
        "walls": walls,
        "rng": True if asks else None,
        "batch": None if batch == "auto" else batch,
    }
    if isinstance(grid, str | os.PathLike):
        options |= {"names": None, "grid": None, **section_of(Template.open(grid, names))}
    return section | {key: value for key, value in options.items() if value is not None}


@brief
def analysis(
    update: Callable[..., Any],
    particles: int | None = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Turn `update(particles, observed, y, noise_covariance, rng)` into the `filter` section of a spec.

    `update` corrects the ensemble with the observation `y`, and returns the new particles. Each row of
    `particles` is a state, and the same row of `observed` is what the sensors would measure in that state. If
    `update` declares `time`, `places` or `grid`, with no default or with None, it also receives the time of
    the analysis, the coordinates of the observations or the layout of the state. Its keyword defaults become
    `filter.parameters`.

    `options` are further keys of the section, such as `inflation`. The default number of `particles` is 20,
    or as many as `initial_particles` has. The section refers to the function by name, so it is valid only in
    this process.
    """
    section = _section(update, "particles, observed, y, noise_covariance, rng", parameters, KEYWORDS)
    count = {} if particles is None else {"particles": particles}
    return {"name": "analysis", **section, **count, **options}
