from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ..compiler import Lanes, Matrix, PerRun, Size, Vector, kernel, splat
from ..grids.ring import Ring
from ..schema.section import Count, Positive
from .base import Dynamics, Model
from .initial import Initial, Normal


class Lorenz96TwoScale(Model):
    """Lorenz's 1996 model with two scales: large, slow variables U and small, fast ones V, as in Wilks
    (2005).

    The state holds all U, and then all V, which form one ring. Localisation measures distance in slow sites,
    with each V placed near its own U. It starts from a small Gaussian draw, with 1 added to the first U.
    """

    name: Literal["lorenz96_two_scale"] = "lorenz96_two_scale"
    slow: Annotated[Count, Field(ge=4)] = 8
    """The number of slow variables U."""
    fast: Count = 32
    """The number of fast variables V for each slow one."""
    forcing: float = 20.0
    """The constant forcing F of the slow variables."""
    coupling: float = 1.0
    """The strength h of the coupling between slow and fast variables."""
    space_ratio: Positive = 10.0
    """How many times larger the slow variables are than the fast: b."""
    time_ratio: Positive = 10.0
    """How many times faster the fast variables are: c."""

    @property
    def size(self) -> int:
        return self.slow * (1 + self.fast)

    @property
    def is_lattice(self) -> bool:
        return True

    @property
    def ring(self) -> Ring:
        fast = (np.arange(self.slow * self.fast) + 0.5) / self.fast - 0.5
        return Ring(np.append(np.arange(self.slow, dtype=float), fast % self.slow), self.slow)

    @property
    def values(self) -> dict[str, float]:
        return {"forcing": self.forcing, "coupling": self.coupling}

    def why_not_skew(self) -> str | None:
        return "does not conserve the length of x"

    def default_initial(self) -> Initial:
        return Normal(mean=[1.0] + [0.0] * (self.size - 1), std=0.1)

    def dynamics(self, dt: float, estimated: tuple[str, ...] = (), skew: bool = False) -> Dynamics:
        rows = {
            f"{name}_row": self.size + estimated.index(name) if name in estimated else 0
            for name in self.values
        }
        return _TwoScale(
            slow=self.slow, fast=self.fast, b=self.space_ratio, c=self.time_ratio, **self.values, **rows
        )


class _TwoScale(Dynamics):
    slow: Size
    fast: Size
    forcing_row: Size
    """Where the state holds that parameter; 0 if it is not estimated."""
    coupling_row: Size
    forcing: PerRun
    coupling: PerRun
    b: PerRun
    c: PerRun

    @kernel
    def exchange(self, x: Vector) -> Lanes:
        return (x[self.coupling_row] if self.coupling_row else self.coupling) * self.c / self.b

    @kernel
    def around(self, i: int) -> tuple[int, int, int]:
        """The neighbours in the advection of component i, which is x[first] (x[second] - x[third])."""
        slow = self.slow
        all_fast = self.slow * self.fast
        if i < slow:
            return (i - 1) % slow, (i + 1) % slow, (i - 2) % slow
        j = i - slow
        return slow + (j + 1) % all_fast, slow + (j - 1) % all_fast, slow + (j + 2) % all_fast

    @kernel
    def rate(self, x: Vector, out: Vector) -> None:
        exchange = self.exchange(x)
        for k in range(self.slow):
            total = splat(0.0)
            for i in range(self.slow + k * self.fast, self.slow + (k + 1) * self.fast):
                p, q, r = self.around(i)
                out[i] = self.c * (self.b * x[p] * (x[q] - x[r]) - x[i]) + exchange * x[k]
                total += x[i]
            p, q, r = self.around(k)
            forcing = x[self.forcing_row] if self.forcing_row else self.forcing
            out[k] = x[p] * (x[q] - x[r]) - x[k] + forcing - exchange * total
        for row in range(self.slow * (1 + self.fast), len(x)):
            out[row] = 0.0

    @kernel
    def tangent(self, x: Vector, v: Matrix, out: Matrix) -> None:
        exchange = self.exchange(x)
        for k in range(self.slow):
            p, q, r = self.around(k)
            out[k] = v[p] * (x[q] - x[r]) + x[p] * (v[q] - v[r]) - v[k]
            if self.forcing_row:
                out[k] += v[self.forcing_row]
            for i in range(self.slow + k * self.fast, self.slow + (k + 1) * self.fast):
                p, q, r = self.around(i)
                out[i] = (
                    self.c * (self.b * (v[p] * (x[q] - x[r]) + x[p] * (v[q] - v[r])) - v[i]) + exchange * v[k]
                )
                out[k] -= exchange * v[i]
                if self.coupling_row:
                    out[i] += (self.c / self.b * x[k]) * v[self.coupling_row]
                    out[k] -= (self.c / self.b * x[i]) * v[self.coupling_row]
        for row in range(self.slow * (1 + self.fast), len(x)):
            out[row] = 0.0
