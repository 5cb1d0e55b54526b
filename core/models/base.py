"""What a model provides."""

from typing import Any, ClassVar

from ..initial import Initial, Normal
from ..simd import Record
from ..spec.section import Section


class Model(Section):
    """A model's options, and the record of its parameters and kernels.

    | method of the record | |
    | --- | --- |
    | `rate(x, out)` | out = f(x): the time derivative or, for a map, the next state |
    | `tangent(x, v, out)` | out = Df(x) v, for a matrix v |
    | `skew(x, v, out)` | out = B(x) v, if f(x) = B(x) x with B skew-symmetric |
    | `change(stream, step)` | called before each step, for a model that varies in time |
    """

    is_map: ClassVar[bool] = False
    is_linear: ClassVar[bool] = False

    @property
    def size(self) -> int:
        """The dimension of the state."""
        raise NotImplementedError

    @property
    def terms(self) -> int:
        """About how many multiplications f takes."""
        return 3 * self.size

    def default_initial(self) -> Initial:
        return Normal()

    def check(self, dt: float, field: str) -> None:
        """Raise a `SpecError` if the options do not fit each other or the step."""

    def fields(self, dt: float) -> dict[str, Any]:
        raise NotImplementedError

    def record(self, dt: float) -> Record:
        return Record(**{"change": None, **self.fields(dt)})
