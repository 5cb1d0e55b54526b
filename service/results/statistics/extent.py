"""How large an experiment's results are, and so how much memory it takes to read them."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from ....core.diagnostics import VARIABLES, dims_of
from ....core.diagnostics.posterior import DRAW
from ....core.diagnostics.states.restart import RESTART_VALUE

# Peak bytes, as benchmarks/api_memory.py bears out.
_TIME_BYTES, _DATA_TIME_BYTES = 56, 16  # for each saved time, with a truth and without
_MEMBER_BYTES, _ENTRY_BYTES = 112, 32  # for each member, and each entry of its widest summarised variable
_LISTED_BYTES = 256  # for each entry of a summary over the members


def is_wide(name: str) -> bool:
    """Whether it grows with the state, the observations or the draws. Statistics leave those out."""
    return not {"component", "observation", "cell", RESTART_VALUE, DRAW}.isdisjoint(VARIABLES[name].dims)


@dataclass(frozen=True)
class Extent:
    sizes: Mapping[str, int]
    """Of the store's dimensions."""
    variables: tuple[str, ...]

    @classmethod
    def of(cls, sizes: Mapping[str, int], names: Iterable[str]) -> "Extent":
        return cls(sizes, tuple(name for name in names if name in VARIABLES))

    def _entries(self, name: str, without: str = "") -> int:
        return math.prod(self.sizes[dim] for dim in dims_of(name, self.sizes) if dim != without)

    @property
    def _summarised(self) -> list[int]:
        """The entries, at one time, of each variable that is not a state or an observation."""
        return [
            self._entries(name, "time")
            for name in self.variables
            if not is_wide(name) and "series" not in dims_of(name, self.sizes)
        ]

    @property
    def point_values(self) -> int:
        """The numbers that one point has in the store."""
        return self.sizes["member"] * sum(map(self._entries, self.variables))

    @property
    def table_bytes(self) -> int:
        tables = ("measurement_time", "column"), ("input_time", "input")
        return 8 * sum(self.sizes.get(rows, 0) * (self.sizes.get(columns, 0) + 1) for rows, columns in tables)

    @property
    def point_bytes(self) -> int:
        """The memory for working out the statistics of one point."""
        entries = self._summarised
        each = max(_MEMBER_BYTES, 16 + _ENTRY_BYTES * max(entries, default=0))
        timed = _TIME_BYTES if "error" in self.variables else _DATA_TIME_BYTES
        return timed * self.sizes["time"] + each * self.sizes["member"] + _LISTED_BYTES * sum(entries)

    def document_values(self, tolerances: int) -> int:
        """About how many numbers the statistics of one point have."""
        curves = 2 + 2 * tolerances if "error" in self.variables else 0
        return curves * self.sizes["time"] + 6 * sum(self._summarised) + 10 * tolerances
