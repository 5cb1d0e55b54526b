"""A plan on a periodic plane, in sweeps over strips (`grids/strips.py`).

The even sweeps of a phase go through the strips of points, and the odd ones through those of waves. A
transform leaves in one sweep and arrives in the next. An array that no later sweep reads has only one strip.
"""

from collections import defaultdict
from typing import Literal, NamedTuple

from .plan import Phase, Plan
from .steps import Compute, Forward, Inverse


class Turn(NamedTuple):
    """What a step does in one sweep."""

    step: int
    is_leaving: bool = False
    """Whether it is the first half of a transform."""


class Place(NamedTuple):
    pool: Literal["strips", "arrays", "turned"]
    slot: int


class Sweeps:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self._made: dict[int, tuple[Phase, int]] = {}
        """The sweep that makes each step's array."""
        turns: dict[tuple[Phase, int], list[Turn]] = defaultdict(list)
        for n in plan.order:
            phase, number = plan.phases[n], self._earliest(n)
            if isinstance(plan.steps[n], Forward | Inverse):
                turns[phase, number].append(Turn(n, is_leaving=True))
                number += 1
            self._made[n] = phase, number
            turns[phase, number].append(Turn(n))
        self.turns = dict(sorted(turns.items()))
        """Those of each phase and sweep."""
        self.slots = {"strips": 0, "arrays": 0, "turned": 0}
        """How many each pool has."""
        self.places: dict[Turn, Place] = {}
        """Of what each turn makes."""
        self._free: list[Place] = []
        self._place()

    def _earliest(self, n: int) -> int:
        plan, step = self.plan, self.plan.steps[n]
        is_spectrum = step.is_spectrum if isinstance(step, Compute) else isinstance(step, Inverse)
        made = (self._made[array] for array in plan.read_by(n))
        return max([int(is_spectrum), *(number for phase, number in made if phase == plan.phases[n])])

    def _reads(self, turn: Turn) -> list[Turn]:
        if isinstance(self.plan.steps[turn.step], Forward | Inverse) and not turn.is_leaving:
            return [Turn(turn.step, is_leaving=True)]
        return [Turn(n) for n in self.plan.read_by(turn.step)]

    def _take(self, turn: Turn, is_kept: bool) -> None:
        pool = "turned" if turn.is_leaving else "arrays" if is_kept else "strips"
        free = [place for place in self._free if place.pool == pool]
        if free:
            self._free.remove(free[-1])
        self.places[turn] = free[-1] if free else Place(pool, self.slots[pool])
        self.slots[pool] += not free

    def _place(self) -> None:
        """A strip is free again after its last use, and so is a turned field that has reached the points.
        Anything else is needed until its last sweep ends, and for good if a later phase reads it."""
        last_use = {
            read: (sweep, turn)
            for sweep, turns in self.turns.items()
            for turn in turns
            for read in self._reads(turn)
        }
        for (phase, number), turns in self.turns.items():
            waiting: list[Place] = []
            for turn in turns:
                ended = [read for read in self._reads(turn) if last_use[read][1] == turn]
                ended = [read for read in ended if self.plan.phases[read.step] == phase]
                soon: list[Place] = []
                for read in ended:
                    place = self.places[read]
                    if place.pool == "arrays" or (place.pool == "turned" and number % 2):
                        waiting.append(place)
                    else:
                        (self._free if self.plan.may_overwrite(turn.step, read.step) else soon).append(place)
                if turn in last_use:
                    self._take(turn, last_use[turn][0] != (phase, number))
                self._free += soon
            self._free += waiting
