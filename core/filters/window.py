"""Running the model again over a stretch of the past."""

from ..compiler import Record
from ..observing.sources import Data
from .states import FilterState


class Window(Record):
    """It takes the very steps that the engine took, without noise. It starts at t = 0."""

    state: FilterState
    """Particles, or one state with a root that follows its linearisation."""

    def run(self, tick: int, data: Data) -> None:
        """Advance `state` to that tick."""
        raise NotImplementedError

    def mark(self) -> None:
        """Make the time that it has reached its start."""
        raise NotImplementedError

    def rewind(self) -> None:
        """Go back to that time. The caller sets `state`."""
        raise NotImplementedError
