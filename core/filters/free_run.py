from typing import Literal

from .base import Filter


class FreeRun(Filter):
    """No filter: the estimate follows the model and ignores the observations."""

    needs_matrix = False
    needs_observations = False

    name: Literal["none"] = "none"
