"""The keys of a whole spec, and the check of one section on its own."""

from bisect import bisect_left
from collections.abc import Mapping
from functools import cache
from typing import Annotated, Any

from pydantic import AfterValidator, Discriminator, Field, Tag, TypeAdapter, ValidationError

from ..diagnostics import VARIABLES
from ..engine.sections import Sections
from ..errors import SpecError
from ..observing.observations import FileName
from ..schema.messages import TAGS, explained
from ..schema.section import Count, Positive, Section, suggestion
from .search import Search


class Range(Section):
    """`num` values from `start` to `stop`, evenly spaced or, with `log`, in equal ratios."""

    start: float
    """The first value of the sweep."""
    stop: float
    """The last value of the sweep."""
    num: Count
    """The number of values, both ends included."""
    log: bool = False
    """Whether the values are in equal ratios, and not evenly spaced."""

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

    def around(self, value: float) -> list[float]:
        """One of its values, with those on either side."""
        sign = 1 if self.start <= self.stop else -1
        place = bisect_left(range(self.num), sign * value, key=lambda n: sign * self[n])
        return [self[n] for n in range(self.num)[max(place - 1, 0) : place + 2]]


def _variable(name: str) -> str:
    if name not in VARIABLES:
        raise ValueError(f"must name a variable ({suggestion(name, VARIABLES)})")
    return name


_Values = Annotated[
    Annotated[list[Any], Field(min_length=1), Tag("<list>")] | Annotated[Range, Tag("<range>")],
    Discriminator(lambda value: "<range>" if isinstance(value, dict | Range) else "<list>"),
]


class Header(Section):
    name: Annotated[str, Field(max_length=200)] = "experiment"
    """A label for lists and plots."""
    tolerances: Annotated[list[Positive], Field(max_length=32)] = [1e-7]
    """A run has found the truth when its error is below a tolerance. For each tolerance, the statistics count
    the runs that fall below it and stay there."""
    save: list[
        Annotated[str, AfterValidator(_variable), Field(json_schema_extra={"enum": [*VARIABLES]})]
    ] = []
    """The variables to store besides the default ones, such as `estimate`."""
    restart: FileName | None = None
    """An earlier experiment to continue: the path of its store or, on a service, its id. That experiment must
    have had `save: [restart]`. Each run continues from where it ended, up to this spec's `time.end`."""
    sweep: dict[str, _Values] = {}
    """The values to try for each dotted path, such as `filter.inflation`. Every combination is a point, and
    the last path varies fastest."""
    cases: dict[str, dict[str, Any]] = {}
    """Named variants of the spec, each a mapping of dotted paths to values. Each case runs the whole `sweep`
    in turn."""
    search: Search | None = None
    """Asks twinrun to find the best values of some keys. It makes a separate search for each case and each
    combination of swept values."""


class Spec(Sections, Header):
    """An experiment. A key that `sweep` or every case supplies may be left out of its section."""


@cache
def adapter(section: str) -> TypeAdapter[Any]:
    field = Sections.model_fields[section]
    annotated: Any = Annotated
    return TypeAdapter(annotated[field.annotation, field])


def section(name: str, document: Mapping[str, Any]) -> Any:
    field = Sections.model_fields[name]
    if document.get(name) is None:
        if field.is_required():
            raise SpecError((name, "is required; add it"))
        return field.default
    try:
        return adapter(name).validate_python(document[name])
    except ValidationError as error:
        raise explained(error, field.annotation, name) from None


def brief(value: Any) -> Any:
    """A section as it would be written: its name or kind, and the keys that differ from their defaults."""
    if isinstance(value, list):
        return [*map(brief, value)]
    if not isinstance(value, Section):
        return value
    fields = sorted(type(value).model_fields.items(), key=lambda item: item[0] not in TAGS)
    given = ((key, getattr(value, key), field.default) for key, field in fields)
    # Initial particles change the default of their number.
    always = (*TAGS, "particles") if getattr(value, "initial_particles", None) else TAGS
    return {key: brief(each) for key, each, default in given if key in always or each != default}
