"""The CMA evolution strategy of Hansen & Ostermeier (2001). It goes by ranks alone, so it bears noise and
runs that diverge."""

from typing import TYPE_CHECKING

import numpy as np

from ..schema.section import Floats

if TYPE_CHECKING:
    from cmaes import CMA


def strategy(mean: Floats, step: float, population: int, random: np.random.Generator) -> "CMA":
    """One that knows nothing of ranges."""
    from cmaes import CMA  # which takes half a second to import

    return CMA(mean, step, population_size=population, seed=int(random.integers(2**31)))


class Evolution:
    """It moves freely, and a cosine folds that into the ranges. So a best value near an end is no harder."""

    def __init__(self, start: Floats, step: float, population: int, random: np.random.Generator) -> None:
        self._strategy = strategy(np.arccos(1 - 2 * start) / np.pi, step, population, random)
        self._drawn: list[Floats] = []

    def ask(self) -> Floats:
        """The places of the next generation."""
        self._drawn = [self._strategy.ask() for _ in range(self._strategy.population_size)]
        return (1 - np.cos(np.pi * np.array(self._drawn))) / 2

    def tell(self, costs: Floats) -> None:
        self._strategy.tell(list(zip(self._drawn, np.minimum(costs, 1e300).tolist(), strict=True)))
