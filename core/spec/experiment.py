"""A whole spec: one base setting, and the sweep and cases that vary it into points."""

import copy
import json
import math
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ..diagnostics import VARIABLES
from ..diagnostics.states.restart import RESTART
from ..engine.point import Point
from ..engine.restarting import EarlierRuns
from ..engine.sections import Sections
from ..errors import Problem, SpecError
from ..observing.names import listed
from ..observing.overview import Overview, overview
from ..observing.series import KEY, Label, written
from ..observing.table import Reader
from ..observing.time_grid import is_between
from ..schema.messages import shown
from . import allowance, ranges
from .files import Files
from .limits import DEFAULT, NONE, Limits
from .overrides import override
from .problems import Change, header_of, source_of, swept_change, unknown_keys, unvaried
from .reading import plain
from .restart import Restart, RestartReader
from .saved_times import own_end, shared_save_every, unaliased_save_every
from .schema import Header, Range, Spec, adapter, brief, section
from .search import Search
from .space import Space, Trial, Value, Values

_TIMING_PATHS = (
    "observations",
    "observations.interval",
    "observations.window",
    "time.dt",
    "time.end",
    "time.burn_in",
)
_MOST_TIMINGS = 10_000


def _plain(values: Values) -> dict[str, Any]:
    return {path: list(value) if isinstance(value, tuple) else value for path, value in values.items()}


def _restart(header: Header, reader: RestartReader | None) -> Restart | None:
    if header.search and (header.restart or RESTART in header.save):
        remedy = "search first, and run its best spec"
        raise SpecError(
            ("restart" if header.restart else "save", f"a restart cannot go with search; {remedy}")
        )
    if header.restart and not reader:
        raise SpecError(("restart", "is for experiments, and cannot be used here; remove it"))
    return reader(header.restart) if reader and header.restart else None


class Experiment:
    """A spec's points, each made and checked when it is asked for.

    Its cases and swept values make its bases. Without a search those are the points. With one, the points
    are trials: first the winner of each base, and then all that were tried.

    Series that are not pooled multiply the bases, and vary slowest. A pooled point has the whole table, and
    is run as the points of `apart`.
    """

    def __init__(
        self,
        spec: Any,
        limits: Limits = DEFAULT,
        reader: Reader | None = None,
        restart_reader: RestartReader | None = None,
    ) -> None:
        spec = plain(spec, limits)
        self.limits = limits
        if not isinstance(spec, dict):
            raise SpecError(
                ("", f"a spec is a mapping with the keys model, filter and time, not {shown(spec)}")
            )
        if unknown := unknown_keys(spec):
            raise SpecError(*unknown)
        header = header_of(spec)
        self.name, self.tolerances = header.name, header.tolerances
        self.save = list(dict.fromkeys(header.save))
        self.sweep = header.sweep
        self.cases = header.cases
        self.search = header.search
        self._check_paths()
        self._case_names = list(self.cases)
        self.shape = ((len(self.cases),) if self.cases else ()) + tuple(map(len, self.sweep.values()))
        self.count = self.bases = math.prod(self.shape)
        limits.enforce("points", self.count, "sweep")
        self.has_one_point = self.count == 1 and not self.search
        self.spaces: list[Space] = []
        """Of each base, if there is a search."""
        self.trials: Sequence[Trial] = []
        self._swept = {
            name: [p for p in self.sweep if p.partition(".")[0] == name] for name in Sections.model_fields
        }
        self._varied = lru_cache(maxsize=1024)(self._varied_section)

        self._base = {key: spec[key] for key in Sections.model_fields if key in spec}
        self._restart_name = header.restart
        self.restart = _restart(header, restart_reader)
        self._earlier_index = lru_cache(maxsize=1024)(self._matching_index)
        self.files = Files.read(self._base, section, reader, self.restart and self.restart.file_time)
        self.table, self.input_table = self.files.measurements, self.files.input_table
        self.series = self.files.labels
        self._only: Label | None = None
        self.pooled = bool(self.series and self.files.observations and self.files.observations.pooled)
        self.each_series = self.bases
        """The bases that one series has."""
        if self.series:
            self._begin_series(header)
        if self.input_table and "inputs" in self.sweep:
            raise SpecError(("sweep.inputs", "would hide the store's own inputs; sweep the keys inside it"))
        time = self._base.get("time")
        open_ended = isinstance(time, dict) and time.get("end") is None
        self._has_own_ends = open_ended and bool(self.series)
        if isinstance(time, dict) and open_ended and (end := self.files.end(time.get("dt"))) is not None:
            self._base["time"] = time | {"end": end}
        for name in Sections.model_fields:
            # A section that is invalid alone stays as written: the sweep may complete it.
            with suppress(SpecError):
                self._base[name] = adapter(name).dump_python(section(name, self._base), mode="json")
        if self.search:
            self._begin_search(self.search, spec)
        with suppress(SpecError):  # it is raised again when the points are checked
            if not self.series:  # which each have their own times
                self._settle_times(open_ended)
        sections = {
            name: self._base[name] for name in Sections.model_fields if self._base.get(name) is not None
        }
        if self._has_own_ends:
            sections["time"] = sections["time"] | {"end": None}
        rest = header.model_dump(mode="json", exclude={"search", "restart"})
        rest |= {"restart": header.restart} if header.restart else {}
        rest |= {"search": self.search.model_dump(mode="json")} if self.search else {}
        self.document: dict[str, Any] = {"name": self.name, **sections, **rest}
        """The spec with its defaults filled in. It makes the same document again, in the same order."""

    def _begin_series(self, header: Header) -> None:
        if header.restart or RESTART in header.save:
            remedy = "keep one series with observations.format.where"
            raise SpecError((KEY, f"cannot go with a restart; {remedy}"))
        self.limits.enforce("series", len(self.series), KEY, "check that the column holds labels")
        self.files.require_inputs()
        if not self.pooled:
            self._divide()
            self.limits.enforce("points", self.count, "sweep")

    def _divide(self) -> None:
        """Give each series all the bases."""
        self.pooled = False
        self.shape = (len(self.series), *self.shape)
        self.count = self.bases = math.prod(self.shape)

    @cached_property
    def apart(self) -> "Experiment":
        """With a point for each series of each pooled base. Otherwise it is the experiment itself."""
        if not self.pooled:
            return self
        other = copy.copy(self)
        other._divide()
        other.spaces = self.spaces * len(self.series)
        other.trials = [Trial(base, space.centre) for base, space in enumerate(other.spaces)]
        return other

    @property
    def by_series(self) -> bool:
        """Whether each series has its own points."""
        return bool(self.series) and not self.pooled

    def series_of(self, base: int) -> Label:
        """Only `by_series`."""
        return self.series[base // self.each_series]

    def label_of(self, given: object) -> Label:
        """That of the series which a user names."""
        by_text = {written(label): label for label in self.series}
        if (text := written(given) if isinstance(given, float) else str(given)) not in by_text:
            remedy = f"use one of {listed([*by_text])}" if by_text else "the spec has no observations.series"
            raise SpecError(("series", f"there is no series {text[:60]!r}; {remedy}"))
        return by_text[text]

    def of_series(self, label: Label) -> "Experiment":
        """The same points, with the tables of this series alone."""
        other = copy.copy(self)
        other._only = label
        other.table, other.input_table = self.files.of_series(label)
        return other

    def _settle_times(self, open_ended: bool) -> None:
        if open_ended and self.table:
            self._fit_end()
        if open_ended and self.files.table:
            self._end_windows()
        self._share_saved_times()

    def _space(self, search: Search, base: int) -> tuple[Space, dict[str, SpecError]]:
        name, places = self._position(base)
        case = {} if name is None else self.cases[name]
        with self.at(base):
            return ranges.space(
                search,
                ranges.own_ranges(name or "", case),
                case,
                override(self._base, self._changes(name, places)),
                lambda values: self._sections(base, values, ["model"])["model"],
                self.table is not None,
            )

    def _begin_search(self, search: Search, spec: Mapping[str, Any]) -> None:
        """Find each base's space, and fill in the members and the budget."""
        self.limits.enforce("searches", self.each_series, "search", "sweep fewer values")
        ranges.check_question(search, self.table is not None)
        found = [self._space(search, base) for base in range(self.each_series)]
        for path, error in found[0][1].items():
            if all(path in lacking for _, lacking in found):
                raise error
        self.spaces = [space for space, _ in found] * (self.bases // self.each_series)
        if not any(space.paths for space in self.spaces):
            raise SpecError(("search.over", "is required; give a path and its range"))
        for paths in (self.sweep, *self.cases.values()) if search.samples else ():
            if "ensemble.members" in paths or "ensemble" in paths:
                remedy = "vary other keys of ensemble, each by its own path"
                raise SpecError(("ensemble.members", f"is 1 in a posterior, and cannot vary; {remedy}"))
        for path in self.sweep.keys() & {path for space in self.spaces for path in space.paths}:
            raise SpecError((f"search.over.{path}", "is also in sweep; keep one"))
        self.trials = [Trial(base, space.centre) for base, space in enumerate(self.spaces)]
        points = []
        for base in range(self.each_series):
            with self.at(base):
                points.append(self.point(base))
        ensemble = spec.get("ensemble")
        if search.samples or not isinstance(ensemble, dict) or ensemble.get("members") is None:
            members = allowance.members(search, self.spaces, points)
            self._base = override(self._base, {"ensemble.members": members})
            self._varied.cache_clear()
        budget = allowance.budget(search, self.spaces, points, self.point(0).ensemble.members, self.limits)
        self.search = search.model_copy(update={"budget": budget})

    def trying(self, trials: Sequence[Trial]) -> "Experiment":
        """The same search with these points."""
        other = copy.copy(self)
        other.trials = trials
        other.count = len(trials)
        return other

    @property
    def probed(self) -> "Experiment":
        """With the ends of a search's ranges as further points: of the first series, unless times vary."""
        is_timed = any(path in _TIMING_PATHS or path.startswith("time.") for path in self.searched)
        spaces = self.spaces if is_timed else self.spaces[: self.each_series]
        ends = [Trial(base, values) for base, space in enumerate(spaces) for values in space.ends]
        return self.trying([*self.trials[: self.bases], *ends]) if self.search else self

    def _fit_end(self) -> None:
        """A discrete filter ends at the last measurement itself, and not at the step after it."""
        assert self.table is not None
        points = map(self.point, self.varying(("filter", "filter.name"))[:_MOST_TIMINGS])
        last = self.table.times[-1:]
        if any(p.timing == "discrete" and is_between(last, p.time.dt).any() for p in points):
            self._base["time"] = self._base["time"] | {"end": float(last[0])}
            self._varied.cache_clear()

    def _end_windows(self) -> None:
        """The last measurement waits for the end of its window."""
        paths = ("observations", "observations.window")
        probed = self.probed
        indices = range(probed.count) if self.search else self.varying(paths)
        points = (point for point in map(probed.point, indices[:_MOST_TIMINGS]) if point.timeline.window)
        ends = [time for point in points for time in point.analysed[0].times[-1:]]
        if ends and (end := float(f"{max(ends):.15g}")) > self._base["time"]["end"]:
            self._base["time"] = self._base["time"] | {"end": end}
            self._varied.cache_clear()

    @property
    def overview(self) -> Overview | None:
        """How the measurements were read, and what the first point does with them."""
        if self.files.table is None:
            return None
        point = self.point(0)
        found = overview(self.files.table, point.tables.roles)
        if point.records:
            found["records"], found["outside"] = len(point.records.table.times), point.records.outside
        return found

    @property
    def input_overview(self) -> Overview | None:
        """The same for inputs that have a file of their own."""
        return self.input_table and overview(self.input_table, self.point(0).tables.input_roles)

    def _share_saved_times(self) -> None:
        """Fill in `time.save_every` where the points' defaults would differ."""
        time = self._base.get("time")
        if not isinstance(time, dict) or time.get("save_every") is not None:
            return
        probed = self.probed
        indices = self.varying(_TIMING_PATHS)
        searched = {path for space in self.spaces for path in space.paths}
        if not searched.isdisjoint(_TIMING_PATHS):
            indices = range(probed.count)
        choose = (
            unaliased_save_every
            if searched & {"observations.interval", "observations.window"}
            else shared_save_every
        )
        if 1 < len(indices) <= _MOST_TIMINGS and (every := choose([*map(probed.point, indices)])):
            self._base["time"] = time | {"save_every": every}
            self._varied.cache_clear()

    def _check_paths(self) -> None:
        groups = {"sweep": self.sweep, **{f"cases.{name}": case for name, case in self.cases.items()}}
        for group, paths in groups.items():
            for path in paths:
                head = path.partition(".")[0]
                if head not in Sections.model_fields and not (
                    self.search and group != "sweep" and head == "search"
                ):
                    raise unvaried(group, path)
                if group != "sweep" and path in self.sweep:
                    raise SpecError((f"{group}.{path}", "is also in sweep; keep one"))
        for path, values in self.sweep.items():
            if path == "time" or path in VARIABLES:
                remedy = "sweep the keys inside it, or use cases"
                raise SpecError((f"sweep.{path}", f"would hide the store's own {path}; {remedy}"))
            if isinstance(values, Range) and values.log and min(values.start, values.stop) <= 0:
                raise SpecError((f"sweep.{path}", "cannot reach zero in equal ratios; use positive ends"))

    def _position(self, index: int) -> tuple[str | None, dict[str, int]]:
        """A base's case, and the place of its value in each swept list."""
        places: list[int] = []
        for length in reversed(self.shape):
            index, place = divmod(index, length)
            places.insert(0, place)
        if self.by_series:
            places.pop(0)
        case = self._case_names[places.pop(0)] if self.cases else None
        return case, dict(zip(self.sweep, places, strict=False))

    def extremes(self) -> Iterator[int]:
        """The points most likely to be at fault: each list's values, with the others at either end."""
        yield from (0, self.bases - 1)
        for axis, length in enumerate(self.shape):
            stride = math.prod(self.shape[axis + 1 :])
            for place in sorted({length - 1, *range(min(length, 100))}):
                yield from (place * stride, self.bases - 1 - place * stride)

    def has_spec(self, document: dict[str, Any]) -> bool:
        """Whether a stored spec is this one. An earlier release wrote fewer defaults.

        They are compared as text, since the order of keys orders the points and the components.
        """
        restart = self.restart
        with suppress(SpecError):
            document = Experiment(
                document, NONE, self.files.again, restart and (lambda name: restart)
            ).document
        return json.dumps(document) == json.dumps(self.document)

    def varying(self, paths: Collection[str]) -> list[int]:
        """The points that differ in their case or in these paths, with other swept values at their first."""
        varies = [False] if self.by_series else []
        varies += ([True] if self.cases else []) + [path in paths for path in self.sweep]
        chosen = tuple(slice(None) if each else 0 for each in varies)
        return np.arange(self.bases).reshape(self.shape)[chosen].ravel().tolist()

    def swept(self, base: int) -> dict[str, Any]:
        """After the series and the case, if there are any."""
        case, places = self._position(base)
        values = {path: self.sweep[path][place] for path, place in places.items()}
        values = values if case is None else {"case": case, **values}
        return {"series": self.series_of(base), **values} if self.by_series else values

    def rivals(self, path: str, value: object) -> Sequence[object]:
        """The values of a key of `swept` that might be mistaken for this one. Any other key has none."""
        if path in ("case", "series"):
            return self._case_names if path == "case" else self.series
        values = self.sweep.get(path, [])
        if not isinstance(values, Range):
            return values
        return values.around(value) if isinstance(value, float) else []

    def parameters(self, index: int) -> dict[str, Any]:
        """What sets a point apart. A search's path is null in a case that lacks it."""
        if not self.trials:
            return self.swept(index)
        trial = self.trials[index]
        return self.swept(trial.base) | dict.fromkeys(self.searched) | _plain(trial.values)

    @cached_property
    def searched(self) -> list[str]:
        return list(dict.fromkeys(path for space in self.spaces for path in space.paths))

    def _changes(self, case: str | None, places: Mapping[str, int]) -> dict[str, Any]:
        own = {} if case is None else self.cases[case]
        changes = {path: value for path, value in own.items() if not ranges.is_about_search(path)}
        return changes | {path: self.sweep[path][place] for path, place in places.items()}

    def _varied_section(
        self,
        name: str,
        case: str | None,
        places: tuple[tuple[str, int], ...],
        values: tuple[tuple[str, Value], ...],
    ) -> Any:
        changes = self._changes(case, dict(places))
        changes = {path: value for path, value in changes.items() if path.partition(".")[0] == name}
        return section(name, override(override(self._base, changes), _plain(dict(values))))

    def alone(self, index: int) -> dict[str, Any]:
        """The spec of an experiment that has this point and no other, without the defaults."""
        trial = self.trials[index] if self.trials else Trial(index, {})
        sections = self._sections(trial.base, trial.values, self._swept)
        header = {"name": self.name, "tolerances": self.tolerances, "save": self.save}
        if self.by_series:
            return self._series_alone(self.point(index), header)
        spec = brief(Spec.model_construct(**header, restart=self._restart_name, **sections))
        if self._ends_alone(trial.base):
            del spec["time"]["end"]
        return spec

    def _series_alone(self, point: Point, header: dict[str, Any]) -> dict[str, Any]:
        """It picks the rows of the point's series from the same files."""
        observations, inputs = point.sections.observations, point.inputs
        assert point.data and point.data.label is not None
        picked = {observations.series: written(point.data.label)}
        changes = {
            "observations.series": None,
            "observations.format.where": observations.format.where | picked,
            "ensemble.seed": point.ensemble.seed,
        }
        if point.data.file_time.calendar:
            changes["observations.format.origin"] = point.data.file_time.origin
        if inputs and inputs.data:
            changes["inputs.format.where"] = (inputs.format.where if inputs.format else {}) | picked
        return override(brief(Spec.model_construct(**header, **dict(point.sections))), changes)

    @contextmanager
    def at(self, index: int) -> Iterator[None]:
        """Say which point a `SpecError` is about."""
        try:
            yield
        except SpecError as error:
            raise self.blaming(index, error) from None

    def changes_at(self, index: int) -> list[Change]:
        """The places in the spec that give a point its own values."""
        base, values = self.setting_of(index)
        case, places = self._position(base)
        own = {} if case is None else self.cases[case]
        changes = [Change(path, f"cases.{case}.{path}") for path in own]
        changes += [swept_change(path, self.sweep[path], place) for path, place in places.items()]
        for path in values:
            owner = f"cases.{case}." if path in ranges.own_ranges(case or "", own) else ""
            changes.append(Change(path, f"{owner}search.over.{path}"))
        return changes

    def blaming(self, index: int, error: SpecError, sound: Collection[Change] = ()) -> SpecError:
        """The error with the point's label and each problem's source. Valid points have `sound` changes."""
        if not (self.shape or self.trials):
            return error
        label, changes = self.label(index), self.changes_at(index)
        sources = {
            Problem(each.field, f"{each.message} ({label})"): source_of(each, changes, sound)
            for each in error.problems
        }
        return SpecError(*sources, sources=sources)

    def label(self, index: int) -> str:
        given = self.parameters(index).items()
        values = ", ".join(f"{path} = {shown(v)}" for path, v in given if v is not None or path in self.sweep)
        is_numbered = not (self.search or (self.files.observations and self.files.observations.pooled))
        return f"at point {index}: {values}" if is_numbered else f"at {values}"

    def _sections(self, base: int, values: Values, names: Iterable[str]) -> dict[str, Any]:
        case, places = self._position(base)
        searched: dict[str, tuple[tuple[str, Value], ...]] = defaultdict(tuple)
        for item in values.items():
            searched[item[0].partition(".")[0]] += (item,)
        sections, problems = {}, []
        for name in names:
            chosen = tuple((path, places[path]) for path in self._swept[name])
            try:
                sections[name] = self._varied(name, case, chosen, searched[name])
            except SpecError as error:
                problems += error.problems
        if problems:
            raise SpecError(*problems)
        return sections

    def setting(self, base: int, values: Values) -> Point:
        """The sections are checked one by one; `checks.check` checks them against each other."""
        sections = self._sections(base, values, self._swept)
        self.files.require_same(sections["observations"], sections["inputs"])
        if self.files.table and self.files.table.header:  # a point places its records at once
            self.limits.enforce("dimension", sections["model"].size, "model")
        if self.by_series or self._only is not None:
            return self._series_point(base, values, sections)
        origin = self.earlier_runs(base).origin if self.restart else None
        return Point(
            Sections.model_construct(**sections),
            self.files.table,
            self.input_table,
            origin,
            RESTART in self.save,
            self.has_one_point,
        )

    def _ends_alone(self, base: int) -> bool:
        """Whether nothing says when its series end."""
        changes = self._changes(*self._position(base))
        return self._has_own_ends and changes.keys().isdisjoint(("time", "time.end"))

    def _series_point(self, base: int, values: Values, sections: dict[str, Any]) -> Point:
        table, input_table = self.files.of_series(
            self.series_of(base) if self.by_series or self._only is None else self._only
        )
        if self._ends_alone(base) and "time.end" not in values:
            end = own_end(table, Sections.model_construct(**sections))
            sections = sections | {"time": sections["time"].model_copy(update={"end": end})}
        return Point(Sections.model_construct(**sections), table, input_table)

    def _matching_index(self, base: int) -> int:
        assert self.restart
        case, places = self._position(base)
        return self.restart.index(case, override(self._base, self._changes(case, places)))

    def earlier_runs(self, base: int) -> EarlierRuns:
        """With `restart`: those from which a point goes on."""
        assert self.restart
        return self.restart.runs(self._earlier_index(base))

    def earlier_point(self, base: int) -> Point:
        assert self.restart
        return self.restart.point(self._earlier_index(base))

    def setting_of(self, index: int) -> tuple[int, Values]:
        """A point's base, and the values that a search gave it."""
        return self.trials[index][:2] if self.trials else (index, {})

    def point(self, index: int) -> Point:
        return self.setting(*self.setting_of(index))

    def kind_and_numbers(self, base: int, values: Values) -> tuple[Hashable, dict[str, float]]:
        """The plain numbers that a setting has at swept or searched paths, and a key for all else in it."""
        case, places = self._position(base) if self.shape else (None, {})
        kind: list[Hashable] = [case, self.earlier_runs(base).origin if self.restart else None]
        kind += [base // self.each_series] if self.by_series else []
        numbers: dict[str, float] = {}
        for path, value in ({path: self.sweep[path][n] for path, n in places.items()} | {**values}).items():
            if isinstance(value, float) or (type(value) is int and abs(value) < 2**53):
                numbers[path] = value
                kind.append(path)
            else:
                kind.append((path, places.get(path, value)))
        return tuple(kind), numbers
