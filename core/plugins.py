"""What a spec names: steppers, analyses and programs.

A spec holds only the name. A function is known here if this process was given it, or if a package that is
installed offers it as an entry point. Nothing is imported or called until a run needs it.
"""

import hashlib
import inspect
import os
import threading
import traceback
from collections.abc import Callable, Mapping
from functools import cache, cached_property, partial
from importlib.metadata import EntryPoints, entry_points
from typing import Any

from .compiler.callbacks import HANDLERS
from .errors import FunctionError, SpecError
from .schema.section import suggestion

GROUP = "twinrun.plugins"

GIVEN: dict[str, Any] = {}
"""By `twinrun.stepper`, `twinrun.analysis` and `twinrun.program`, or by the tasks of a run that has them."""

_sections: dict[str, dict[str, Any]] = {}
"""Of the plug-ins whose entry point is a section of a spec."""

one_at_a_time = threading.RLock()  # a black box may keep its work in global arrays


@cache
def _installed() -> EntryPoints:
    return entry_points(group=GROUP)


def require(name: str, field: str) -> None:
    if name not in GIVEN and name not in (known := sorted(_installed().names)):
        remedy = f"; {suggestion(name, known)}" if known else ""
        raise SpecError(
            (
                field,
                f"{name[:100]} is not installed here, and a spec never holds code. Give it to "
                "twinrun.stepper, twinrun.analysis or twinrun.program and run it in that process, or install "
                f"it as a plug-in{remedy}",
            )
        )


def loaded(name: str) -> Any:
    """The function or the program of this name."""
    if name not in GIVEN:
        require(name, "function")
        found = _installed()[name].load()
        if isinstance(found, Mapping):
            _sections[name] = dict(found)
        GIVEN[name] = GIVEN[found["function"]] if isinstance(found, Mapping) else found
    return GIVEN[name]


def section_of(name: str) -> dict[str, Any]:
    """The section of a spec that a plug-in is; empty for any other name."""
    if name in _installed().names:
        loaded(name)
    return _sections.get(name, {})


class Function:
    """One by its name, for one purpose. A subclass says what a kernel's call means."""

    def __init__(self, name: str, parameters: tuple[str, ...]) -> None:
        self.name, self.parameters = name, parameters

    @property
    def _function(self) -> Callable[..., Any]:
        return loaded(self.name)

    @cached_property
    def _whole(self) -> set[str]:
        """The parameters whose defaults are integers, which may count something."""
        known = inspect.signature(self._function).parameters if self.parameters else {}
        return {name for name, each in known.items() if type(each.default) is int}

    def asks_for(self, offered: tuple[str, ...], after: int) -> list[str]:
        """Those that it names after so many arguments, with no default but None and no value in the spec."""
        try:
            rest = [*inspect.signature(self._function).parameters.values()][after:]
        except ValueError:  # a compiled function may not tell
            return []
        unset = {each.name for each in rest if each.default is None or each.default is each.empty}
        return [name for name in offered if name in unset and name not in self.parameters]

    def failure(self, cause: str) -> FunctionError:
        return FunctionError(f"{self.name.partition('@')[0]} {cause}")

    def call(self, values: list[float], /, *arguments: Any, **asked: object) -> Any:
        try:
            pairs = zip(self.parameters, values, strict=True)
            keywords = {name: int(v) if name in self._whole and v.is_integer() else v for name, v in pairs}
            with one_at_a_time:
                return self._function(*arguments, **keywords, **asked)
        except (Exception, SystemExit) as error:
            own = error.with_traceback(error.__traceback__ and error.__traceback__.tb_next)
            text = "".join(traceback.format_exception(own)).rstrip()
            raise self.failure(f"raised {type(error).__name__}:{os.linesep}{text}") from own


def handler(method: Callable[..., None], kind: Callable[..., Function], *arguments: Any) -> int:
    """The number by which a kernel calls this method of the function that these arguments make."""
    key = repr((method.__qualname__, arguments)).encode()
    number = int.from_bytes(hashlib.sha256(key).digest()[:6])
    if number not in HANDLERS:
        HANDLERS[number] = partial(method, kind(*arguments))
    return number
