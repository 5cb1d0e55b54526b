"""The equations of a column's level, slope and cycle, and the numbers in them to fit."""

import math
import re
import unicodedata
from typing import NamedTuple

from ...core.observing.names import bare
from .cycles import Cycle
from .structure import Column


class Variable(NamedTuple):
    name: str
    rate: str
    noise: str
    """The name of the parameter that is the size of its noise."""
    initial: float
    initial_std: float


class Fitted(NamedTuple):
    guess: float
    low: float
    high: float
    """It equals `low` if the number is known."""
    meaning: str


class Parts(NamedTuple):
    variables: list[Variable]
    parameters: dict[str, Fitted]
    signal: str
    """What the column measures, as an expression of the variables."""
    noise: Fitted


def prefixes(columns: list[Column]) -> list[str]:
    """What the names of each column's variables begin with. One column needs nothing."""
    if len(columns) == 1:
        return [""]
    plain = (unicodedata.normalize("NFKD", bare(each.name)).encode("ascii", "ignore") for each in columns)
    words = [re.sub(r"[\W_]+", "_", name.decode())[:20].strip("_").lower() for name in plain]
    if len(set(words)) < len(words) or not all(word[:1].isalpha() for word in words):
        words = [f"column{n + 1}" for n in range(len(words))]
    return [f"{word}_" for word in words]


def _waves(column: Column, cycle: Cycle, prefix: str) -> list[Variable]:
    """Each harmonic is a point that goes round a circle. The first coordinate is the one measured."""
    variables = []
    for n in range(1, cycle.harmonics + 1):
        wave = f"{prefix}wave{n}"
        turn = f"{prefix}turn{n}"
        speed = f"{2 * n} * pi / {prefix}period"
        for name, rate in ((wave, f"{speed} * {turn}"), (turn, f"-{speed} * {wave}")):
            damped = rate if cycle.is_season else f"{rate} - {prefix}damping * {name}"
            variables.append(Variable(name, damped, f"{prefix}wave_noise", 0, column.spread / n))
    return variables


def parts(column: Column, prefix: str) -> Parts:
    """The ranges follow the column's own scales, so they suit any units of time and of value."""
    level = f"{prefix}level"
    slope = f"{prefix}slope"
    walk = column.change / math.sqrt(column.gap)
    rate = slope if column.has_slope else "0"
    variables = [Variable(level, rate, f"{level}_noise", column.first, column.spread)]
    parameters = {f"{level}_noise": Fitted(walk / 2, walk / 1e4, walk * 3, "how fast the level wanders")}
    signal = [level]
    if column.has_slope:
        bend = walk / column.gap
        variables.append(Variable(slope, "0", f"{slope}_noise", 0, column.change / column.gap))
        parameters[f"{slope}_noise"] = Fitted(bend / 100, bend / 1e6, bend * 3, "how fast the trend bends")
    if cycle := column.cycle:
        waves = _waves(column, cycle, prefix)
        variables += waves
        signal += [each.name for each in waves[::2]]
        period = cycle.period
        meaning = "how fast the cycle changes its shape"
        parameters[f"{prefix}wave_noise"] = Fitted(walk / 10, walk / 1e4, walk * 3, meaning)
        parameters[f"{prefix}period"] = Fitted(
            period, period / cycle.doubt, period * cycle.doubt, "the length of the cycle"
        )
        if not cycle.is_season:
            meaning = "how fast a swing fades"
            parameters[f"{prefix}damping"] = Fitted(0.1 / period, 1e-4 / period, 5 / period, meaning)
    noise = Fitted(column.change / 2, column.change / 1e3, column.change * 3, "the error of a measurement")
    return Parts(variables, parameters, " + ".join(signal), noise)
