"""How much one experiment may ask for."""

from pydantic import ConfigDict, PositiveInt

from ..errors import SpecError
from ..schema.descriptions import Described


class Limits(Described):
    model_config = ConfigDict(extra="forbid", frozen=True)

    body_bytes: PositiveInt = 2**24
    """The size of a spec that is sent over HTTP."""
    toml_bytes: PositiveInt = 12 * 2**20
    """The size of a spec that is sent as TOML, which is slow to read."""
    dataset_bytes: PositiveInt = 2**29
    """The size of an uploaded file of measurements."""
    table_bytes: PositiveInt = 320 * 2**20
    """The memory for the numbers of an uploaded file: 8 bytes for each cell, and 8 more for each row."""
    columns: PositiveInt = 100_000
    """The columns of an uploaded file."""
    depth: PositiveInt = 16
    """The nesting of a spec's lists and mappings."""
    values: PositiveInt = 500_000
    """The values in a spec, with YAML aliases expanded."""
    points: PositiveInt = 200_000
    """The points of a sweep, cases included."""
    runs: PositiveInt = 100_000_000
    """Points times members."""
    budget: PositiveInt = 5_000_000
    """The runs that a search may use."""
    searches: PositiveInt = 256
    """The separate searches in one experiment: its cases times its swept values. With `observations.series`,
    the limit is for each series."""
    series: PositiveInt = 10_000
    """The separate series that `observations.series` finds in a file."""
    dimension: PositiveInt = 10_000_000
    """The size of the state, and the number of observed values."""
    steps: PositiveInt = 10**10
    """The steps of one run, spin-up included."""
    update_steps: PositiveInt = 10**7
    """The steps from one update of a live filter to the next. More usually means a time in other units."""
    store_bytes: PositiveInt = 2**40
    """The size of a store before compression."""
    block_bytes: PositiveInt = 2**32
    """The memory that the smallest possible block needs on a worker."""
    compile_seconds: PositiveInt = 120
    """The time for compiling the kernel of a model with long equations."""
    queued: PositiveInt = 1000
    """The experiments that are queued or running at once."""
    request_bytes: PositiveInt = 576 * 2**20
    """The memory that the API needs to start an experiment, or for the statistics or advice of one point."""
    page_values: PositiveInt = 25_000_000
    """The numbers in a page of statistics. A page that would have more has fewer points, but at least one."""
    filters: PositiveInt = 10_000
    """The live filters of a service."""
    filter_bytes: PositiveInt = 2**28
    """The memory of one live filter of a service."""
    live_bytes: PositiveInt = 2**27
    """The memory for all live filters together. Beyond it, the filters that have been idle longest are kept
    only on disk."""
    estimates_bytes: PositiveInt = 2**26
    """The memory for the estimates that one request to a live filter produces, from its measurements or as a
    forecast."""

    def refusal(self, name: str, amount: float | None = None, remedy: str = "ask for less") -> str:
        asked = "is" if amount is None else f"needs {int(amount):,}, which is"
        setting = f"TWINRUN_LIMITS__{name.upper()}"
        return f"{asked} past the {name} limit of {getattr(self, name):,}; {remedy}, or raise {setting}"

    def enforce(self, name: str, amount: float, field: str, remedy: str = "ask for less") -> None:
        if amount > getattr(self, name):
            raise SpecError((field, self.refusal(name, amount, remedy)))


DEFAULT = Limits()
NONE = Limits.model_validate(dict.fromkeys(Limits.model_fields, 2**62) | {"depth": 200})
"""For a spec that was accepted earlier, perhaps under other limits."""
