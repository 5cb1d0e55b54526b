"""The earlier experiment that a spec's `restart` names, and which of its points each new one goes on from."""

import json
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from ..engine.origin import Origin
from ..engine.point import Point
from ..engine.restarting import FORMAT, Contents, EarlierRuns, number_of, places_in
from ..engine.sections import Sections
from ..errors import SpecError
from ..observing.file_time import FileTime
from ..schema.messages import shown
from ..schema.section import Floats
from .overrides import keys_of, override
from .schema import Header, section


def describe_restart(contents: list[Contents], file_time: FileTime | None) -> dict[str, Any]:
    """What a reader needs besides the rows."""
    named = {str(number_of(each)): dict(each) for each in contents}
    return {"format": FORMAT, "contents": named, "clock": file_time and asdict(file_time)}


def _at(document: object, path: str) -> object:
    for key in keys_of({}, path):
        entries = dict(enumerate(document)) if isinstance(document, list) else document
        document = (
            {str(name): each for name, each in entries.items()}.get(key)
            if isinstance(entries, dict)
            else None
        )
    return document


def _is_same(new: object, earlier: object) -> bool:
    """A section may have had its defaults filled in."""
    if isinstance(new, dict) and isinstance(earlier, dict):
        return all(_is_same(new.get(key), value) for key, value in earlier.items())
    return new == earlier


@dataclass(frozen=True, eq=False)
class Restart:
    spec: dict[str, Any]
    description: dict[str, Any]
    rows: Floats
    """(point, member, value)"""

    def __post_init__(self) -> None:
        if (format := self.description["format"]) > FORMAT:
            raise SpecError(("restart", f"has format {format}, from a later twinrun; upgrade to read it"))

    @cached_property
    def _header(self) -> Header:
        return Header.model_validate({key: self.spec[key] for key in ("sweep", "cases")})

    @property
    def _shape(self) -> tuple[int, ...]:
        return len(self._header.cases) or 1, *map(len, self._header.sweep.values())

    @property
    def file_time(self) -> FileTime | None:
        """Of its measurements or its inputs, which later files must share."""
        return FileTime(**clock) if (clock := self.description["clock"]) else None

    @property
    def time(self) -> float:
        return self.runs(0).origin.time

    def index(self, case: str | None, spec: Mapping[str, Any]) -> int:
        """Of the earlier point that has this case, and this spec's value at each path that was swept."""
        cases = [*self._header.cases]
        if len(cases) > 1 and case not in cases:
            raise SpecError(
                ("cases", f"must be among the earlier experiment's, {shown(cases)}, to go on from one")
            )
        places = [cases.index(case) if case in cases else 0]
        for path, values in self._header.sweep.items():
            own = _at(spec, path)
            matches = (n for n in range(len(values)) if len(values) == 1 or _is_same(own, values[n]))
            if (place := next(matches, None)) is None:
                earlier = shown([values[n] for n in range(min(len(values), 20))])
                message = (
                    f"is {shown(own)}, but the earlier experiment swept {earlier}; take one or more of those"
                )
                raise SpecError((path, message))
            places.append(place)
        return int(np.ravel_multi_index(places, self._shape))

    def point(self, index: int) -> Point:
        """Without its data."""
        case, *places = map(int, np.unravel_index(index, self._shape))
        changes = [*self._header.cases.values(), {}][case]
        swept = {
            path: values[n] for (path, values), n in zip(self._header.sweep.items(), places, strict=True)
        }
        document = override(self.spec, changes | swept)
        return Point(
            Sections.model_construct(**{name: section(name, document) for name in Sections.model_fields})
        )

    @cached_property
    def _known(self) -> tuple[dict[int, EarlierRuns], dict[bytes, Origin]]:
        return {}, {}

    def runs(self, index: int) -> EarlierRuns:
        """Points that ended alike get the very same `Origin`, and so can advance together."""
        runs, origins = self._known
        if index not in runs:
            rows = self.rows[index]
            named = self.description["contents"][str(int(rows[0, 0]))]
            contents = tuple((name, tuple(shape)) for name, shape in named.items())
            places = places_in(contents).items()
            shared = {name: rows[0, place] for name, place in places if name.startswith("origin.")}
            key = json.dumps([each.tolist() for each in shared.values()]).encode()
            origin = origins.setdefault(key, Origin.of(shared))
            runs[index] = EarlierRuns(origin, contents, rows, self.point(index).ensemble.first_member)
        return runs[index]


RestartReader: TypeAlias = Callable[[str], Restart]
