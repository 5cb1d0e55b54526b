"""A model that is a program, and one forecast with it."""

import hashlib
import logging
import os
import shutil
import socket
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import FunctionError, InputError
from ..interrupts import check_interrupt
from ..restart_files import NotFiniteError, RestartFileError, Template
from ..schema.section import Floats
from . import processes
from .command import exact, filled
from .pinned import Fetch, Pinned

log = logging.getLogger("twinrun")

LOG = "program.log"

_TAIL_BYTES, _TAIL_LINES = 2000, 20

_blown_up: set[str] = set()
"""The digests of the programs for which this process has kept the folder of a forecast that blew up."""


class Forecast(NamedTuple):
    start: float
    end: float
    parameters: Mapping[str, float]
    particle: int
    """-1 for the truth."""
    member: int

    def __str__(self) -> str:
        whose = "the truth" if self.particle < 0 else f"particle {self.particle}"
        return f"{whose} of member {self.member}, from t = {self.start:.15g} to {self.end:.15g}"


class _Failure(NamedTuple):
    cause: str
    has_blown_up: bool = False


@lru_cache(maxsize=8)
def _opened(path: Path, digest: str, variables: tuple[str, ...]) -> Template:
    return Template.open(path, variables or None)


@lru_cache(maxsize=2)
def _state_in(template: Template) -> Floats:
    state = template.read()
    state.flags.writeable = False
    return state


def _tail(path: Path) -> str:
    """The end of a program's output, without anything that a terminal would obey."""
    try:
        with path.open("rb") as file:
            file.seek(max(file.seek(0, os.SEEK_END) - _TAIL_BYTES, 0))
            lines = file.read(_TAIL_BYTES).decode(errors="replace").expandtabs().rstrip().splitlines()
    except OSError:
        lines = []
    shown = ["".join(c if c.isprintable() else "?" for c in line) for line in lines[-_TAIL_LINES:]]
    return "\n".join(["Its output ends:", *shown]) if shown else "It printed nothing."


@dataclass(frozen=True)
class Executable:
    """It holds no file's contents, and so is cheap to send to workers."""

    title: str
    command: tuple[str | Pinned, ...]
    template: Pinned
    variables: tuple[str, ...]
    parameters: tuple[str, ...]
    files: tuple[Pinned, ...]
    timeout: float | None
    retries: int
    installed: str = ""
    """The digest of an executable that is looked up on the PATH. Each machine uses its own."""
    fetch: Fetch | None = None

    @property
    def pinned(self) -> list[Pinned]:
        return [*(each for each in self.command if isinstance(each, Pinned)), self.template, *self.files]

    @property
    def digest(self) -> str:
        """Of all that decides its results. Where its files lie does not."""
        command = [each if isinstance(each, str) else None for each in self.command]
        contents = [(each.name, each.digest) for each in self.pinned]
        return hashlib.sha256(
            ascii((command, contents, self.variables, self.installed)).encode()
        ).hexdigest()[:32]

    @property
    def layout(self) -> Template:
        return _opened(self.template.found(self.fetch), self.template.digest, self.variables)

    @property
    def state(self) -> Floats:
        """The template's own."""
        return _state_in(self.layout)

    def _arguments(self, forecast: Forecast, given: Path, wanted: Path) -> list[str]:
        numbers = {"start": forecast.start, "end": forecast.end, **forecast.parameters}
        values: dict[str, str | int] = {name: exact(number) for name, number in numbers.items()}
        values |= {"input": str(given), "output": str(wanted)}
        values |= {"particle": forecast.particle, "member": forecast.member}
        return [
            filled(each, values) if isinstance(each, str) else str(each.found(self.fetch))
            for each in self.command
        ]

    def _attempt(self, forecast: Forecast, state: Floats, folder: Path) -> Floats | _Failure:
        given, wanted = (folder / f"{name}{Path(self.template.name).suffix}" for name in ("input", "output"))
        try:
            layout, arguments = self.layout, self._arguments(forecast, given, wanted)
            for file in self.files:
                file.copy_to(folder, self.fetch)
            layout.write(given, state)
        except (InputError, OSError) as error:
            return _Failure(f"could not be given its files: {error}")
        if cause := processes.run(arguments, folder, folder / LOG, self.timeout):
            return _Failure(cause)
        try:
            return layout.read(wanted)
        except RestartFileError as error:
            return _Failure(f"left a bad output file: {error}", isinstance(error, NotFiniteError))

    def _report(self, forecast: Forecast, failure: _Failure, folder: Path) -> str:
        tries = f" in each of {self.retries + 1} tries. The last time" if self.retries else ":"
        kept = f"Its folder is kept on {socket.gethostname()}: {folder}"
        return f"{self.title} failed for {forecast}{tries} it {failure.cause}\n{kept}\n{_tail(folder / LOG)}"

    def forecast(self, forecast: Forecast, state: Floats) -> Floats:
        """The state at the forecast's end.

        It is NaN if the last try's output is whole but not finite. The model has then blown up, which makes
        a run diverge, as with any other model.
        """
        for tries_left in range(self.retries, -1, -1):
            check_interrupt()
            folder, is_kept = Path(tempfile.mkdtemp(prefix="twinrun-call-")).absolute(), False
            with processes.watched(folder):
                try:
                    found = self._attempt(forecast, state, folder)
                    if not isinstance(found, _Failure):
                        return found
                    if tries_left:
                        log.info("%s is tried again for %s, as it %s", self.title, forecast, found.cause)
                    elif not found.has_blown_up:
                        is_kept = True
                        raise FunctionError(self._report(forecast, found, folder))
                    elif is_kept := self.digest not in _blown_up:
                        _blown_up.add(self.digest)
                        log.warning("%s", self._report(forecast, found, folder))
                finally:
                    if not is_kept:
                        shutil.rmtree(folder, ignore_errors=True)
        return np.full(len(state), np.nan)
