"""What a kernel reads and stores, and what must hold for its code to give Python's answer.

What depends on the arguments is left to each caller. So a kernel is compiled once for all its calls, and
`f(x, x)` is still refused if `f` needs its arguments apart.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import NamedTuple

from .errors import KernelError, Location
from .linear import Linear, Symbol
from .regions import Region, Root, are_aligned, are_disjoint

_OVERLAP = (
    "the target may overlap the right side other than element for element; store in another array first"
)
_DEPENDENCE = "a turn of this loop may store where another reads or stores; use range"


class Access(NamedTuple):
    region: Region
    is_store: bool


class _Apart(NamedTuple):
    """Two regions that must be disjoint."""

    first: Region
    second: Region
    may_align: bool
    fault: str


class Effects:
    """Those of one compiled function."""

    def __init__(self) -> None:
        self.location = Location("", 0, "")
        """The statement that is being compiled."""
        self.accesses: list[Access] = []
        self.epoch = 0
        """It changes with each store and loop. An array expression is valid in the epoch that made it."""
        self.certain: frozenset[Symbol] = frozenset()
        """The parameters and the loops' indices for each value of which the present statement surely runs."""
        self._apart: dict[_Apart, Location] = {}
        self._indices: dict[tuple[Linear, int], Location] = {}

    def read(self, region: Region) -> None:
        self.accesses.append(Access(region, False))

    def store(self, region: Region) -> None:
        self.accesses.append(Access(region, True))
        self.epoch += 1

    def assign(self, target: Region, operands: tuple[tuple[Region, bool], ...]) -> None:
        """Each operand comes with whether it is used element for element."""
        for region, is_elementwise in operands:
            self.read(region)
            self._keep_apart(_Apart(target, region, is_elementwise, _OVERLAP), self.location)
        self.store(target)

    def _refuse(self, fault: str, location: Location) -> KernelError:
        return KernelError(
            fault if location is self.location else f"with these arguments, at {location}, {fault}"
        )

    def _keep_apart(self, need: _Apart, location: Location) -> None:
        first, second = need.first, need.second
        if (need.may_align and are_aligned(first, second)) or are_disjoint(first, second):
            return
        depends_on_caller = first.root is not second.root
        if not depends_on_caller:
            raise self._refuse(need.fault, location)
        self._apart.setdefault(need, location)

    def index(self, index: Linear, count: int, location: Location | None = None) -> None:
        """Refuse an index that certainly leaves `range(count)`."""
        if not all(symbol in self.certain for symbol, _ in index.terms):
            return
        for sign in (1, -1):
            extreme = Linear(index.constant)
            for symbol, factor in index.terms:
                bounds = symbol.lows if sign * factor > 0 else symbol.highs
                extreme = extreme.plus(bounds[0] if bounds else symbol.linear, factor)
            if extreme.terms:
                self._indices.setdefault((extreme, count), location or self.location)
            elif not 0 <= extreme.constant < count:
                fault = f"an index reaches {extreme.constant}, which is outside range({count})"
                raise self._refuse(fault, location or self.location)

    @contextmanager
    def certain_for(self, symbols: frozenset[Symbol] = frozenset()) -> Iterator[None]:
        before, self.certain = self.certain, symbols
        yield
        self.certain = before

    @contextmanager
    def independent(self, index: Symbol, workspace: Region | None = None) -> Iterator[None]:
        """Around a loop whose turns may run in any order. What is younger than `index` is one turn's."""
        start = len(self.accesses)
        location = self.location
        yield
        self.location = location
        later = {index: Symbol((index.linear.shifted(1),), index.highs)}

        def in_later_turn(symbol: Symbol) -> Linear:
            if symbol.serial > index.serial and symbol not in later:
                lows = tuple(each.substituted(in_later_turn) for each in symbol.lows)
                later[symbol] = Symbol(lows, tuple(each.substituted(in_later_turn) for each in symbol.highs))
            return later.get(symbol, symbol).linear

        def between_turns(region: Region) -> Region:
            return region._replace(
                promises=tuple(each for each in region.promises if each[0].serial < index.serial)
            )

        shared = dict.fromkeys(
            Access(between_turns(region), is_store)
            for region, is_store in self.accesses[start:]
            if region.root.serial < index.serial and not region.is_exclusive
        )
        following = [Access(region.substituted(in_later_turn), is_store) for region, is_store in shared]
        stores = [each for each in following if each.is_store]
        for region, is_store in shared:
            for other, _ in following if is_store else stores:
                self._keep_apart(_Apart(region, other, False, _DEPENDENCE), location)
            if workspace:
                self._keep_apart(_Apart(region, workspace, False, _DEPENDENCE), location)
        if workspace:
            self.store(workspace)

    @cached_property
    def _summary(self) -> list[Access]:
        """To a caller, a kernel touches the whole of each array that it touches at all."""
        arrays = dict.fromkeys(
            (each[:3], is_store) for each, is_store in self.accesses if each.root.is_parameter
        )
        return [
            Access(Region.whole(root, shape, start), is_store) for (root, start, shape), is_store in arrays
        ]

    def call(self, callee: "Effects", regions: dict[Root, Region], integers: dict[Symbol, Linear]) -> None:
        """`regions` and `integers` give the argument for each of the callee's parameters."""

        def argument(symbol: Symbol) -> Linear:
            return integers.get(symbol) or symbol.linear

        for need, location in callee._apart.items():
            first, second = (each.substituted(argument).inside(regions[each.root]) for each in need[:2])
            self._keep_apart(_Apart(first, second, need.may_align, need.fault), location)
        for (index, count), location in callee._indices.items():
            self.index(index.substituted(argument), count, location)
        for region, is_store in callee._summary:
            (self.store if is_store else self.read)(region.inside(regions[region.root]))
