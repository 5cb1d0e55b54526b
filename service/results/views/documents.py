"""The JSON documents of the views."""

from typing_extensions import TypedDict

from ...documents import described


@described
class Choice(TypedDict):
    key: str
    """The query key that makes this choice."""
    label: str
    options: list[tuple[str, str]]
    """For each: the key's value, and its text. An empty value stands for the default."""
    chosen: str


@described
class Table(TypedDict):
    title: str
    headings: list[str]
    rows: list[list[str]]
    notes: list[str]
    """How to read it."""
    is_folded: bool
    """Whether it only repeats the plot, so that a page hides its rows until they are asked for."""


@described
class Details(TypedDict):
    choices: list[Choice]
    tables: list[Table]
    warnings: list[str]
    hints: list[str]
    """What the spec would need for there to be more."""


@described
class Panel(TypedDict):
    names: list[str]
    """Of what it shows: one image, or on one axis some lines."""
    range: tuple[float, float]
    """The same for all times. It is taken from a sample of them, so a value may lie beyond it."""
    colours: list[str]
    """Of an image, in even steps over the range; or of each line."""


@described
class MapAxis(TypedDict):
    label: str
    places: list[float]
    """Of the points that a frame has. A large grid is thinned."""
    range: list[float]


@described
class MapLayout(TypedDict):
    point: int
    choices: list[Choice]
    times: list[float]
    """The saved times that the run has reached; of very many, some at even steps."""
    time_labels: list[str]
    """With the dates or numbers of the data file, if there is one."""
    axes: dict[str, MapAxis]
    """`x`, and perhaps `y`."""
    panels: list[Panel]


@described
class MapFrame(TypedDict):
    title: str
    values: dict[str, list[float | None] | list[list[float | None]]]
    """For each name of a panel: along x, or in a row for each y. Null where there is no value."""
    ranges: dict[str, tuple[float, float] | None]
    """The least and the greatest of those values."""
    sensors: dict[str, list[float]]
    """Their places along each axis."""
