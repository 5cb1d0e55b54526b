"""A plan on a periodic plane, in sweeps over strips (`grids/strips.py`).

The even sweeps of a phase go through the strips of points, and the odd ones through those of waves. A
transform leaves in one sweep and arrives in the next. An array that no later sweep reads has only one strip.
"""

from collections import defaultdict
from typing import Literal, NamedTuple

from .plan import Phase, Plan
from .steps import Compute, Forward, Inverse, Store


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
            if not plan.is_given_spectrum(n):
                turns[phase, number].append(Turn(n))
        self.turns = dict(sorted(turns.items()))
        """Those of each phase and sweep."""
        self.slots = {"strips": 0, "arrays": 0, "turned": 0}
        """How many each pool has."""
        self.places: dict[Turn, Place] = {}
        """Of what each turn makes."""
        self._place()

    def _earliest(self, n: int) -> int:
        plan, step = self.plan, self.plan.steps[n]
        is_spectrum = step.is_spectrum if isinstance(step, Compute | Store) else isinstance(step, Inverse)
        made = (self._made[array] for array in plan.read_by(n))
        first = int(is_spectrum or plan.is_given_spectrum(n))
        return max([first, *(number for phase, number in made if phase == plan.phases[n])])

    def _reads(self, turn: Turn) -> list[Turn]:
        if isinstance(self.plan.steps[turn.step], Forward | Inverse) and not turn.is_leaving:
            return [Turn(turn.step, is_leaving=True)]
        return [Turn(n) for n in self.plan.read_by(turn.step) if not self.plan.is_given_spectrum(n)]

    def _place(self) -> None:
        """A turned field is free again once it has arrived at the points. A strip of waves overlaps another,
        so there it must wait for the end of the sweep."""
        last_use = {
            read: (sweep, turn)
            for sweep, turns in self.turns.items()
            for turn in turns
            for read in self._reads(turn)
        }
        free: dict[str, list[int]] = defaultdict(list)
        for sweep, turns in self.turns.items():
            waiting = []
            for turn in turns:
                ended = [read for read in self._reads(turn) if last_use[read] == (sweep, turn)]
                strips = [read for read in ended if self.places[read].pool == "strips"]
                taken_over = [read for read in strips if self.plan.may_overwrite(turn.step, read.step)]
                free["strips"] += [self.places[read].slot for read in taken_over]
                if turn in last_use:
                    pool = (
                        "turned" if turn.is_leaving else "strips" if last_use[turn][0] == sweep else "arrays"
                    )
                    self.places[turn] = Place(pool, free[pool].pop() if free[pool] else self.slots[pool])
                    self.slots[pool] = max(self.slots[pool], self.places[turn].slot + 1)
                free["strips"] += [self.places[read].slot for read in strips if read not in taken_over]
                arrived = [self.places[read].slot for read in ended if read.is_leaving]
                (waiting if sweep[1] % 2 else free["turned"]).extend(arrived)
            free["turned"] += waiting
