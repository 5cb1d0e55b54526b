"""Report all that is wrong with a spec at once, and say where each value at fault is written."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from pydantic import ValidationError

from ..engine.sections import Sections
from ..errors import Problem, SpecError
from ..schema.messages import TAGS, explained
from ..schema.section import suggestion
from .limits import Limits
from .overrides import override
from .ranges import is_about_search
from .reading import plain
from .schema import Header, Range, Spec, section

_MOST_PROBLEMS = 20
_MOST_VALUES, _MOST_CHECKS = 10_000, 300  # so that a refusal stays quick


class Change(NamedTuple):
    """A value that a case, the sweep or a search gives to a dotted path."""

    path: str
    key: str
    """Where the path is written, such as `sweep.filter.gain`."""
    entry: str = ""
    """Which of that key's values it is, such as `.2`."""


def swept_change(path: str, values: Sequence[object] | Range, place: int) -> Change:
    ends = {len(values) - 1: ".stop", 0: ".start"}
    return Change(path, f"sweep.{path}", ends.get(place, "") if isinstance(values, Range) else f".{place}")


def _replaces(change: Change, field: str) -> bool:
    """Choosing another filter, say, may drop any of the former one's keys."""
    parent, _, last = change.path.rpartition(".")
    return f"{field}.".startswith(f"{parent if last in TAGS else change.path}.")


def source_of(problem: Problem, changes: Collection[Change], sound: Collection[Change] = ()) -> str:
    """The dotted path at which the value at fault is written. Of two changes to a path, the last counts.

    A key that no change sets is not at fault if other points, with the `sound` changes, are valid with it.
    """
    is_cleared = bool(sound) and not any(_replaces(change, problem.field) for change in sound)
    suspects = [change for change in changes if is_cleared and change not in sound]
    suspects.sort(key=lambda change: change.path not in problem.message)
    source = suspects[0].key + suspects[0].entry if suspects else problem.field
    for path, key, entry in sorted(changes, key=lambda change: change.path.count(".")):
        if f"{problem.field}.".startswith(f"{path}."):
            is_about_key = problem.field == path and problem.message.startswith("unknown key")
            source = key if is_about_key else key + entry + problem.field.removeprefix(path)
        elif path.startswith(f"{problem.field}.") and problem.message.startswith("unknown key"):
            source = key
    return source


def joined(errors: Iterable[SpecError]) -> SpecError:
    """Each error adds its problems with those values that no earlier error has blamed."""
    sources: dict[Problem, str] = {}
    for error in errors:
        blamed = set(sources.values())
        sources |= {each: error.source(each) for each in error.problems if error.source(each) not in blamed}
        if len(sources) >= _MOST_PROBLEMS:
            break
    return SpecError(*sources, sources=sources)


def check_all(*checks: Callable[[], object]) -> None:
    """Run checks that do not depend on each other, and raise one error for all that fail."""
    errors: list[SpecError] = []
    for check in checks:
        try:
            check()
        except SpecError as error:
            errors.append(error)
    if errors:
        raise errors[0] if len(errors) == 1 else joined(errors)


def unknown_keys(spec: Collection[str]) -> list[Problem]:
    unknown = [key for key in spec if key not in Spec.model_fields][:_MOST_PROBLEMS]
    return [Problem(key[:100], f"unknown key; {suggestion(key, Spec.model_fields)}") for key in unknown]


def header_of(spec: Mapping[str, object]) -> Header:
    try:
        return Header.model_validate(
            {key: spec[key] for key in Header.model_fields if spec.get(key) is not None}
        )
    except ValidationError as error:
        raise explained(error, Header) from None


def unvaried(group: str, path: str) -> SpecError:
    """For a path in `sweep` or in a case that starts with no section."""
    head = path.partition(".")[0]
    remedy = suggestion(head, Sections.model_fields)
    return SpecError((f"{group}.{path}", f"{head} is not a section that can vary; {remedy}"))


def _mapping(value: object) -> dict[str, object]:
    return value if isinstance(value, dict) else {}


def _settings(spec: Mapping[str, object]) -> Iterator[tuple[Collection[str], dict[Change, object]]]:
    """The sections to check, and the changes to them: each case, and in it each swept value in turn."""
    sweep: dict[str, Sequence[object] | Range] = {}
    for path, values in _mapping(spec.get("sweep")).items():
        with suppress(SpecError):
            swept = header_of({"sweep": {path: values}}).sweep[path]
            sweep[path] = [swept.start] if isinstance(swept, Range) else swept
    first = {swept_change(path, values, 0): values[0] for path, values in sweep.items()}
    for name, case in (_mapping(spec.get("cases")) or {"": {}}).items():
        own = {Change(path, f"cases.{name}.{path}"): value for path, value in _mapping(case).items()}
        yield Sections.model_fields, own | first
        for path, values in sweep.items():
            for place in range(1, len(values)):
                yield (
                    [path.partition(".")[0]],
                    own | first | {swept_change(path, values, place): values[place]},
                )


def _of_section(spec: dict[str, object], name: str, changes: Mapping[Change, object]) -> SpecError:
    """A key that is missing or searched is let pass, since a file or the search may supply its value."""
    values = {
        change.path: value for change, value in changes.items() if change.path.partition(".")[0] == name
    }
    searched = _mapping(_mapping(spec.get("search")).get("over"))
    try:
        section(name, override(spec, values))
    except SpecError as error:
        return SpecError(
            *(
                (source_of(each, changes), each.message)
                for each in error.problems
                if not each.message.startswith("is required")
                and not any(f"{path}.".startswith(f"{each.field}.") for path in searched)
            )
        )
    return SpecError()


def _of_keys(spec: dict[str, object]) -> Iterator[SpecError]:
    yield SpecError(*unknown_keys(spec))
    try:
        header_of(spec)
    except SpecError as error:
        yield error
    for names, changes in islice(_settings(spec), _MOST_CHECKS):
        for path, key, _ in changes:
            if path.partition(".")[0] not in Sections.model_fields and not is_about_search(path):
                yield unvaried(key.removesuffix(f".{path}"), path)
        yield from (_of_section(spec, name, changes) for name in names if name in Sections.model_fields)


def with_other_problems(error: SpecError, spec: object, limits: Limits) -> SpecError:
    """For a spec that was refused before its points were checked: add what is wrong with each key alone."""
    try:
        document = plain(spec, limits.model_copy(update={"values": min(limits.values, _MOST_VALUES)}))
    except SpecError:
        return error
    found = joined([error, *_of_keys(_mapping(document))])
    return found if len(found.problems) > len(error.problems) else error
