"""A whole spec: one base setting, and the sweep and cases that vary it into points."""

import json
import math
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache, lru_cache
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, Discriminator, Field, Tag, TypeAdapter, ValidationError

from ..diagnostics import VARIABLES
from ..engine.point import Point
from ..errors import SpecError
from ..observing.grid import is_between
from ..observing.overview import Overview, overview
from ..observing.table import Reader
from ..schema.messages import explained, shown
from ..schema.section import Count, Positive, Section, suggestion
from .files import Files
from .limits import DEFAULT, NONE, Limits
from .overrides import override
from .reading import plain
from .saved_times import shared_save_every

_TIMING_PATHS = ("observations", "observations.interval", "time.dt", "time.end", "time.burn_in")
_MOST_TIMINGS = 10_000


class Range(Section):
    """`num` values from `start` to `stop`, evenly spaced or, with `log`, in equal ratios."""

    start: float
    stop: float
    num: Count
    log: bool = False

    def __len__(self) -> int:
        return self.num

    def __getitem__(self, n: int) -> float:
        share = n / max(self.num - 1, 1)
        if self.log:
            value = self.start ** (1 - share) * self.stop**share
        else:
            value = self.start * (1 - share) + self.stop * share
        # Rounding gives 0.3, not 0.30000000000000004, and a true zero.
        tiny = not self.log and abs(value) < 1e-15 * max(abs(self.start), abs(self.stop))
        return 0.0 if tiny else float(f"{value:.14g}")


def _variable(name: str) -> str:
    if name not in VARIABLES:
        raise ValueError(f"must name a variable ({suggestion(name, VARIABLES)})")
    return name


_Values = Annotated[
    Annotated[list[Any], Field(min_length=1), Tag("<list>")] | Annotated[Range, Tag("<range>")],
    Discriminator(lambda value: "<range>" if isinstance(value, dict | Range) else "<list>"),
]


class _Header(Section):
    name: Annotated[str, Field(max_length=200)] = "experiment"
    """A label for lists and plots."""
    tolerances: Annotated[list[Positive], Field(max_length=32)] = [1e-7]
    """The errors below which a run counts as settled or converged. Others can be asked for afterwards."""
    save: list[
        Annotated[str, AfterValidator(_variable), Field(json_schema_extra={"enum": [*VARIABLES]})]
    ] = []
    """Further variables to store."""
    sweep: dict[str, _Values] = {}
    """Dotted paths and their values. The points are the product of all, last key fastest."""
    cases: dict[str, dict[str, Any]] = {}
    """Named sets of dotted overrides, crossed with `sweep` and slowest."""


class Spec(Point, _Header):
    """An experiment. A key that `sweep` or every case supplies may be left out of its section."""


@cache
def _adapter(section: str) -> TypeAdapter[Any]:
    field = Point.model_fields[section]
    annotated: Any = Annotated
    return TypeAdapter(annotated[field.annotation, field])


def _section(name: str, document: Mapping[str, Any]) -> Any:
    field = Point.model_fields[name]
    if document.get(name) is None:
        if field.is_required():
            raise SpecError((name, "is required; add it"))
        return field.default
    try:
        return _adapter(name).validate_python(document[name])
    except ValidationError as error:
        raise explained(error, field.annotation, name) from None


class Experiment:
    """A spec's points, each made and checked when it is asked for."""

    def __init__(self, spec: Any, limits: Limits = DEFAULT, reader: Reader | None = None) -> None:
        spec = plain(spec, limits)
        self.limits = limits
        if not isinstance(spec, dict):
            raise SpecError(
                ("", f"a spec is a mapping with the keys model, filter and time, not {shown(spec)}")
            )
        if unknown := [key for key in spec if key not in Spec.model_fields]:
            raise SpecError(
                *((k[:100], f"unknown key; {suggestion(k, Spec.model_fields)}") for k in unknown[:20])
            )
        try:
            given = {key: spec[key] for key in _Header.model_fields if spec.get(key) is not None}
            header = _Header.model_validate(given)
        except ValidationError as error:
            raise explained(error, _Header) from None
        self.name, self.tolerances = header.name, header.tolerances
        self.save = list(dict.fromkeys(header.save))
        self.sweep, self.cases = header.sweep, header.cases
        self._check_paths()
        self._case_names = list(self.cases)
        self.shape = (len(self.cases),) * bool(self.cases) + tuple(map(len, self.sweep.values()))
        self.count = math.prod(self.shape)
        limits.enforce("points", self.count, "sweep")
        self._swept = {
            name: [p for p in self.sweep if p.partition(".")[0] == name] for name in Point.model_fields
        }
        self._varied = lru_cache(maxsize=1024)(self._varied_section)

        self._base = {key: spec[key] for key in Point.model_fields if key in spec}
        self._files = Files.read(self._base, _section, reader)
        self.table, self.input_table = self._files.table, self._files.input_table
        time = self._base.get("time")
        open_ended = isinstance(time, dict) and time.get("end") is None
        if isinstance(time, dict) and open_ended and (end := self._files.end(time.get("dt"))) is not None:
            self._base["time"] = time | {"end": end}
        for name in Point.model_fields:
            # A section that is invalid alone stays as written: the sweep may complete it.
            with suppress(SpecError):
                self._base[name] = _adapter(name).dump_python(_section(name, self._base), mode="json")
        with suppress(SpecError):  # it is raised again when the points are checked
            if open_ended and self.table:
                self._fit_end()
            self._share_saved_times()
        sections = {name: self._base[name] for name in Point.model_fields if self._base.get(name) is not None}
        self.document: dict[str, Any] = {"name": self.name, **sections, **header.model_dump(mode="json")}
        """The spec with its defaults filled in. It makes the same document again, in the same order."""

    def _fit_end(self) -> None:
        """A discrete filter ends at the last measurement itself, and not at the step after it."""
        assert self.table is not None
        points = map(self.point, self.varying(("filter", "filter.name"))[:_MOST_TIMINGS])
        last = self.table.times[-1:]
        if any(p.timing == "discrete" and is_between(last, p.time.dt).any() for p in points):
            self._base["time"] = self._base["time"] | {"end": float(last[0])}
            self._varied.cache_clear()

    @property
    def overview(self) -> Overview | None:
        """How the measurements were read, and what the first point does with them."""
        return self.table and overview(self.table, self.point(0).roles)

    @property
    def input_overview(self) -> Overview | None:
        """The same for inputs that have a file of their own."""
        return self.input_table and overview(self.input_table, self.point(0).input_roles)

    def _share_saved_times(self) -> None:
        """Fill in `time.save_every` where the points' defaults would differ."""
        time = self._base.get("time")
        if not isinstance(time, dict) or time.get("save_every") is not None:
            return
        indices = self.varying(_TIMING_PATHS)
        if 1 < len(indices) <= _MOST_TIMINGS and (every := shared_save_every([*map(self.point, indices)])):
            self._base["time"] = time | {"save_every": every}
            self._varied.cache_clear()

    def _check_paths(self) -> None:
        groups = {"sweep": self.sweep, **{f"cases.{name}": case for name, case in self.cases.items()}}
        for group, paths in groups.items():
            for path in paths:
                head = path.partition(".")[0]
                if head not in Point.model_fields:
                    remedy = suggestion(head, Point.model_fields)
                    raise SpecError((f"{group}.{path}", f"{head} is not a section that can vary; {remedy}"))
                if group != "sweep" and path in self.sweep:
                    raise SpecError((f"{group}.{path}", "is also in sweep; keep one"))
        for path, values in self.sweep.items():
            if path == "time" or path in VARIABLES:
                remedy = "sweep the keys inside it, or use cases"
                raise SpecError((f"sweep.{path}", f"would hide the store's own {path}; {remedy}"))
            if isinstance(values, Range) and values.log and min(values.start, values.stop) <= 0:
                raise SpecError((f"sweep.{path}", "cannot reach zero in equal ratios; use positive ends"))

    def _position(self, index: int) -> tuple[str | None, dict[str, int]]:
        """The point's case, and the place of its value in each swept list."""
        places: list[int] = []
        for length in reversed(self.shape):
            index, place = divmod(index, length)
            places.insert(0, place)
        case = self._case_names[places.pop(0)] if self.cases else None
        return case, dict(zip(self.sweep, places, strict=False))

    def extremes(self) -> Iterator[int]:
        """The points most likely to be at fault: each list's values, with the others at either end."""
        yield from (0, self.count - 1)
        for axis, length in enumerate(self.shape):
            stride = math.prod(self.shape[axis + 1 :])
            for place in sorted({length - 1, *range(min(length, 100))}):
                yield from (place * stride, self.count - 1 - place * stride)

    def has_spec(self, document: dict[str, Any]) -> bool:
        """Whether a stored spec is this one. An earlier release wrote fewer defaults.

        They are compared as text, since the order of keys orders the points and the components.
        """
        with suppress(SpecError):
            document = Experiment(document, NONE, self._files.again).document
        return json.dumps(document) == json.dumps(self.document)

    def varying(self, paths: Collection[str]) -> list[int]:
        """The points that differ in their case or in these paths, with other swept values at their first."""
        varies = [True] * bool(self.cases) + [path in paths for path in self.sweep]
        chosen = tuple(slice(None) if each else 0 for each in varies)
        return np.arange(self.count).reshape(self.shape)[chosen].ravel().tolist()

    def parameters(self, index: int) -> dict[str, Any]:
        case, places = self._position(index)
        values = {path: self.sweep[path][place] for path, place in places.items()}
        return values if case is None else {"case": case, **values}

    def _varied_section(self, name: str, case: str | None, places: tuple[tuple[str, int], ...]) -> Any:
        changes = {} if case is None else self.cases[case]
        changes = {path: value for path, value in changes.items() if path.partition(".")[0] == name}
        changes |= {path: self.sweep[path][place] for path, place in places}
        return _section(name, override(self._base, changes))

    @contextmanager
    def at(self, index: int) -> Iterator[None]:
        """Say which point a `SpecError` is about."""
        try:
            yield
        except SpecError as error:
            if not self.shape:
                raise
            raise SpecError(*((f, f"{m} ({self.label(index)})") for f, m in error.problems)) from None

    def label(self, index: int) -> str:
        values = ", ".join(f"{path} = {shown(value)}" for path, value in self.parameters(index).items())
        return f"at point {index}: {values}"

    def point(self, index: int) -> Point:
        """The sections are checked one by one; `checks.check` checks them against each other."""
        case, places = self._position(index)
        sections, problems = {}, []
        for name, paths in self._swept.items():
            chosen = tuple((path, places[path]) for path in paths)
            try:
                sections[name] = self._varied(name, case, chosen)
            except SpecError as error:
                problems += error.problems
        if problems:
            raise SpecError(*problems)
        self._files.require_same(sections["observations"], sections["inputs"])
        return Point.assembled(sections, self.table, self.input_table)
