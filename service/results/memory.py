"""How much of the API's memory a request needs, told before it starts."""

from dataclasses import dataclass

from ...core.errors import ConflictError
from ...core.spec.experiment import Experiment
from ...core.spec.limits import Limits
from ...worker.store.reading import Store
from .advice.directions import advice_bytes
from .statistics.extent import Extent

_SPEC_BYTES = 12  # for each letter of a spec, once it is checked
_SPECTRUM_BYTES = 100  # for each point of a grid
_OPEN_BYTES = 2**21  # the most that a store may hold between requests
_SMALL_BYTES = 2**24
_SMALL_VALUES = 2**20
_SMALL_POINTS = 20_000
_ELSEWHERE = "download results.zip and use twinrun.open"


@dataclass(frozen=True)
class Demand:
    """Of reading one store."""

    extent: Extent
    spec_letters: int

    @property
    def _open_bytes(self) -> int:
        return self.extent.table_bytes + _SPEC_BYTES * self.spec_letters

    @property
    def stays_open(self) -> bool:
        return self._open_bytes + 8 * sum(self.extent.sizes.values()) <= _OPEN_BYTES

    @property
    def is_small(self) -> bool:
        """Whether its statistics, plots and advice all take little memory."""
        extent = self.extent
        few = extent.point_values <= _SMALL_VALUES and extent.sizes["point"] <= _SMALL_POINTS
        return few and self._open_bytes + extent.point_bytes <= _SMALL_BYTES

    def _check(self, what: str, size: int, limits: Limits) -> None:
        if size > limits.request_bytes:
            raise ConflictError(f"{what} {limits.refusal('request_bytes', size, _ELSEWHERE)}")

    def check_statistics(self, limits: Limits) -> None:
        self._check("summarising one point", self.extent.table_bytes + self.extent.point_bytes, limits)

    def check_plot(self, kind: str, limits: Limits) -> None:
        """The other kinds read little, or else the statistics."""
        sizes = self.extent.sizes
        if kind == "error":
            self.check_statistics(limits)
        if kind == "error_spectrum":
            self._check(kind, _SPECTRUM_BYTES * sizes.get("component", 0) // sizes.get("field", 1), limits)

    def check_advice(self, limits: Limits) -> None:
        self._check("advice", advice_bytes(self.extent.sizes), limits)


def demand(store: Store) -> Demand:
    extent = Extent.of(store.sizes, store.variables)
    return Demand(extent, len(store.attributes()["spec"]))


def parameter_letters(experiment: Experiment) -> int:
    """About the most that the case and the swept values of one point take as text."""
    lists = [values for values in experiment.sweep.values() if isinstance(values, list)]
    return 16 * len(experiment.shape) + sum(
        max((len(str(value)) for value in values if not isinstance(value, int | float)), default=0)
        for values in (list(experiment.cases), *lists)
    )
