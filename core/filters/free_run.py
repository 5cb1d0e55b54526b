from typing import Literal

from .base import Algorithm, Filter
from .setting import Setting
from .states import State


class FreeRun(Filter):
    """No filter: the estimate follows the model and ignores the observations."""

    needs_matrix = False
    needs_observations = False
    has_gain = True  # of zero

    name: Literal["none"] = "none"

    def algorithm(self, setting: Setting) -> Algorithm[State]:
        return Algorithm()
