"""`@kernel`: a function that is compiled for the types it is called with, inside another kernel."""

import ast
import dis
import inspect
import linecache
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

F = TypeVar("F", bound=Callable[..., object])


@cache
def _definitions(file: str) -> dict[int, ast.FunctionDef]:
    """By the line at which each starts."""
    found = [
        node
        for node in ast.walk(ast.parse("".join(linecache.getlines(file))))
        if isinstance(node, ast.FunctionDef)
    ]
    return {min(each.lineno for each in (node, *node.decorator_list)): node for node in found}


class Kernel:
    is_optional = False

    def __init__(self, name: str, file: str) -> None:
        self.name, self.file = name, file

    @property
    def tree(self) -> ast.FunctionDef:
        raise NotImplementedError

    @property
    def names(self) -> dict[str, Any]:
        """What its code may refer to."""
        raise NotImplementedError

    def annotation(self, parameter: str) -> object:
        return None

    def __call__(self, *arguments: object) -> None:
        raise TypeError(f"{self.name} runs only inside a kernel")


class _Written(Kernel):
    def __init__(self, function: Any, is_optional: bool) -> None:
        super().__init__(f"{function.__module__}.{function.__qualname__}", function.__code__.co_filename)
        self._function, self.is_optional = function, is_optional

    def annotation(self, parameter: str) -> object:
        return inspect.get_annotations(self._function, eval_str=True).get(parameter)

    @property
    def tree(self) -> ast.FunctionDef:
        return _definitions(self.file)[self._function.__code__.co_firstlineno]

    @property
    def names(self) -> dict[str, Any]:
        function = self._function
        cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
        return function.__globals__ | {name: cell.cell_contents for name, cell in cells}


class Generated(Kernel):
    """Its source is made only when it is compiled. Python never runs it."""

    def __init__(self, name: str, source: Callable[[], str], names: dict[str, Any]) -> None:
        super().__init__(name, "equations")
        self._source, self._names = source, names

    @property
    def tree(self) -> ast.FunctionDef:
        (definition,) = ast.parse(self._source()).body
        assert isinstance(definition, ast.FunctionDef)
        return definition

    @property
    def names(self) -> dict[str, Any]:
        return self._names


def kernel(function: F) -> F:
    """Mark a function, or a method of a record, that runs on lanes."""
    return _Written(function, False)  # type: ignore


def optional(method: F) -> F:
    """Mark a method of a record that does nothing, and costs nothing, unless a subclass replaces it."""
    if any(step.opname.startswith(("LOAD_FAST", "LOAD_GLOBAL")) for step in dis.get_instructions(method)):
        raise TypeError(f"{method.__qualname__} has a body, which would never run; mark it @kernel")
    return _Written(method, True)  # type: ignore
