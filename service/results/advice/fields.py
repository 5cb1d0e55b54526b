"""Advice on a grid, which can afford only the leading exponents, from few and short runs."""

from collections.abc import Iterator

import numpy as np

from ....core.engine.point import Point
from ....core.errors import SpecError
from .directions import Spectrum, resolution

MEMBERS, SAVES, FEWEST_STEPS = 2, 20, 5000
_EXPONENTS = 48
_MOST_VALUES = 2**22  # in the Lyapunov vectors of one time
_COARSE = 0.25  # of the largest exponent: a resolution beyond this is worth a warning
_FEW = 2  # exponents that are too close to call; more are worth a warning too


def exponents(point: Point) -> int:
    """How many to compute."""
    count = min(point.diagnostics.exponents or _EXPONENTS, point.setting.free)
    if count > (most := _MOST_VALUES // point.dim):
        cause = f"advice would follow {count} directions of {point.dim:,} components, which is too much"
        remedies = [f"set it to {most} or fewer"] if most else []
        remedies += ["ask on a coarser grid", "or search for the least observations.operator.count"]
        raise SpecError(("diagnostics.exponents", f"{cause}; {', '.join(remedies)}"))
    return count


def places(point: Point, components: list[int]) -> dict[str, list[float] | list[str]]:
    domain = point.model.domain
    assert domain
    found = domain.coordinates(domain.positions(np.array(components)))
    along = {name: [float(f"{each:.12g}") for each in found[name]] for name in sorted(found)}
    return {"field": [domain.fields[each] for each in domain.field_numbers(np.array(components))], **along}


def warnings(point: Point, spectrum: Spectrum) -> Iterator[str]:
    if point.model.domain is None:
        return
    least, counts = resolution(point), (spectrum.certain, spectrum.lasting)
    if least > _COARSE * abs(spectrum.exponents[0]) or counts[1] - counts[0] > _FEW:
        found = f", so from {counts[0]} to {counts[1]} are not negative" if counts[0] < counts[1] else ""
        yield (
            f"runs up to t = {point.time.end:g} cannot tell an exponent within {least:.2g} of zero from "
            f"zero{found}; raise time.end"
        )
