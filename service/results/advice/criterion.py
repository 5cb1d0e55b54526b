"""The criterion of Frank & Zhuk (2018), which is about their filter `tangent_splitting`."""

from typing import NamedTuple

import numpy as np

from ....core.engine.point import Point
from ....core.filters.continuous.tangent_splitting import TangentSplitting
from ...documents import Verdict
from .directions import Directions, Spectrum, is_cut_short
from .request import splitting_of


class Criterion(NamedTuple):
    verdict: Verdict
    """Whether some gain finds the truth."""
    least_gain: float | None
    gain: float | None
    """None unless the point has this filter, as is the rate."""
    decay_rate: float | None


def _verdict(corrected: int, spectrum: Spectrum, dim: int) -> Verdict:
    exponents, margin = spectrum.exponents, spectrum.margin
    if corrected < spectrum.certain:
        return "no"
    if corrected < len(exponents):
        return "yes" if exponents[corrected] < -margin[corrected] else "marginal"
    return "yes" if corrected >= dim or exponents[-1] < -margin[-1] else "marginal"


def judge(point: Point, directions: Directions) -> Criterion:
    own = splitting_of(point)
    tracked = (own or TangentSplitting()).tracked(point.setting)
    spectrum, seen = directions.spectrum, directions.seen
    corrected, at_best = (
        min(int(np.append(each, False).argmin()), tracked)
        for each in (directions.detectable, directions.visible)
    )
    verdicts: set[Verdict] = {_verdict(n, spectrum, point.setting.free) for n in (corrected, at_best)}
    verdict = verdicts.pop() if len(verdicts) == 1 else "marginal"
    exponents, count, least_gain = spectrum.exponents, spectrum.lasting, None
    is_open = is_cut_short(point, spectrum) and count == len(exponents)
    if corrected >= count and not (point.model.is_map or is_open):
        least_gain = float(np.max(exponents[:count] / seen[:count], initial=0.0))
    if own is None:
        return Criterion(verdict, least_gain, None, None)
    rate = (exponents - own.gain * seen * (np.arange(len(seen)) < tracked)).max()
    if is_cut_short(point, spectrum):
        rate = max(rate, exponents[-1])
    return Criterion(verdict, least_gain, own.gain, float(rate))
