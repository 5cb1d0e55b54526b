from typing import TYPE_CHECKING, Any, Literal

from ..simd import Fields, kernel
from .base import Filter

if TYPE_CHECKING:
    from ..spec.point import Point


class FreeRun(Filter):
    """No filter: the estimate follows the model and ignores the observations."""

    name: Literal["none"] = "none"

    def fields(self, point: "Point") -> dict[str, Any]:
        return {"rate": forecast}


@kernel
def forecast(own: Fields, model: Fields, sensor: Fields, state: Fields, out: Fields) -> None:
    model.rate(state.estimate, out.estimate)
