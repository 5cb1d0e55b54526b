"""A file that cannot be read until the spec says more about it."""

from ...core.errors import SpecError


class UnsettledError(SpecError):
    """The reader never guesses. A starting spec may, since it shows the guess for the user to change."""

    def __init__(self, problem: tuple[str, str], **likely: str | float) -> None:
        super().__init__(problem)
        self.likely = likely
        """The keys of `observations.format`, or `series`, that most likely settle it."""
