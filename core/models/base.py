"""What a model provides."""

from typing import Any, Self

from ..errors import SpecError
from ..initial import Initial, Normal
from ..simd import Kernel, Record
from ..spec.section import Floats, Section


class Model(Section):
    """A model's options, and the record of its parameters and kernels.

    | method of the record | |
    | --- | --- |
    | `rate(x, out)` | out = f(x): the time derivative or, for a map, the next state |
    | `tangent(x, v, out)` | out = Df(x) v, for a matrix v |
    | `skew(x, v, out)` | out = B(x) v, if f(x) = B(x) x with B skew-symmetric |
    | `change(stream, step)` | called before each step |
    | `tick(t)` | called before each stage |
    """

    @property
    def size(self) -> int:
        """The dimension of the state."""
        raise NotImplementedError

    @property
    def terms(self) -> int:
        """About how many multiplications f takes."""
        return 3 * self.size

    @property
    def is_map(self) -> bool:
        return False

    @property
    def is_linear(self) -> bool:
        return False

    @property
    def is_lattice(self) -> bool:
        """Whether the components lie on a ring, so that there is a distance between them."""
        return False

    @property
    def variables(self) -> tuple[str, ...]:
        """The components' names, if they have any."""
        return ()

    @property
    def values(self) -> dict[str, float]:
        """The parameters that a filter may estimate."""
        return {}

    @property
    def constant_matrix(self) -> Floats | None:
        """A, if f(x) = Ax at all times."""
        return None

    @property
    def coupling(self) -> float:
        """Zhuk & Polyakov's beta: the root of the sum over unit vectors e of |B(e) - B(0)|^2."""
        return 0.0

    def why_not_skew(self) -> str | None:
        """Why f(x) is not B(x) x with B skew-symmetric and affine in x; None if it is."""
        return "is a map"

    def default_initial(self) -> Initial:
        return Normal()

    def varied(self, changes: dict[str, Any]) -> Self:
        return self.model_validate(self.model_dump() | changes)

    def check(self, dt: float, field: str) -> None:
        """Raise a `SpecError` if the options do not fit each other or the step."""

    def warnings(self) -> list[tuple[str, str]]:
        return []

    def fields(self, dt: float, estimated: tuple[str, ...]) -> dict[str, Any]:
        raise NotImplementedError

    def skew(self) -> Kernel:
        raise SpecError(("model", f"{self.why_not_skew()}"))

    def record(self, dt: float, estimated: tuple[str, ...] = (), skew: bool = False) -> Record:
        """The `estimated` parameters follow the variables in x."""
        fields = {"change": None, "tick": None, **self.fields(dt, estimated)}
        return Record(**fields, skew=self.skew() if skew else None)
