"""Waiting for a store that cannot be reached."""

import logging
import time

from ...worker.store.errors import StoreError
from .storage import AbsentError

log = logging.getLogger("twinrun")

_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 5.0


class Outage:
    """One task at a time tries the store again, after longer and longer pauses.

    A store that fails is given `patience` seconds. One that is merely absent is waited for without end.
    """

    def __init__(self, experiment: str, patience: float) -> None:
        self._experiment = experiment
        self._patience = patience
        self.error: StoreError | None = None
        """The latest, while it lasts."""
        self._failing_since: float | None = None
        self._paused_until = 0.0
        self._pause = _FIRST_PAUSE

    @property
    def absent(self) -> str | None:
        """What is awaited, if that is the store's folder."""
        error = self.error
        return str(error) if isinstance(error, AbsentError) else None

    def holds_back(self, in_flight: bool) -> bool:
        """Whether a further task must wait."""
        return time.monotonic() < self._paused_until or (in_flight and self._failing_since is not None)

    def note(self, error: StoreError) -> None:
        """It raises once its patience has run out."""
        now = time.monotonic()
        if self.error is None:
            log.warning("experiment %s: waiting: %s", self._experiment, error)
        self.error = error
        if not isinstance(error, AbsentError):
            self._failing_since = self._failing_since or now
            if now >= self._failing_since + self._patience:
                raise StoreError(
                    f"{error}. That has lasted {self._patience:g} s; resume the experiment when it is mended"
                )
        if now >= self._paused_until:
            self._paused_until = now + self._pause
            self._pause = min(2 * self._pause, _LONGEST_PAUSE)

    def end(self) -> None:
        if self.error is not None:
            log.info("experiment %s: the store is back", self._experiment)
        self.error = self._failing_since = None
        self._paused_until = 0.0
        self._pause = _FIRST_PAUSE
