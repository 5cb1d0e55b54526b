"""`@kernel`: a function that is compiled for the types it is called with, inside another kernel."""

import ast
import dis
import inspect
import linecache
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from types import CodeType, FunctionType
from typing import TypeVar

from .errors import KernelError, Location

F = TypeVar("F", bound=Callable[..., object])


class Kernel:
    is_optional = False

    def __init__(self, name: str, file: str, first_line: int) -> None:
        self.name = name
        self.file = file
        self.first_line = first_line

    @cached_property
    def lines(self) -> list[str]:
        """Its source."""
        raise NotImplementedError

    @property
    def recipe(self) -> str:
        """A text that determines the source."""
        raise NotImplementedError

    @cached_property
    def mentions(self) -> tuple[str, ...]:
        """At least all outer names that it uses, and all methods that it calls."""
        raise NotImplementedError

    @property
    def namespaces(self) -> tuple[Mapping[str, object], ...]:
        """Where its outer names are looked up, before the built-in ones."""
        raise NotImplementedError

    def annotation(self, parameter: str) -> object:
        return None

    @cached_property
    def tree(self) -> ast.FunctionDef:
        """Its line numbers count from 2, as `location` takes them."""
        is_indented = self.lines[0][0].isspace()
        definition = ast.parse(("if True:\n" if is_indented else "\n") + "".join(self.lines)).body[0]
        if isinstance(definition, ast.If):
            definition = definition.body[0]
        if not isinstance(definition, ast.FunctionDef):
            raise KernelError(f"{self.name} must be written with def")
        return definition

    def location(self, node: ast.stmt) -> Location:
        return Location(self.file, self.first_line + node.lineno - 2, self.lines[node.lineno - 2])

    def __call__(self, *arguments: object) -> None:
        raise TypeError(f"{self.name} runs only inside a kernel")


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names + code.co_freevars
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names_in(inner)


def _indentation(line: str) -> int:
    return len(line) - len(line.lstrip())


class _Written(Kernel):
    def __init__(self, function: FunctionType, is_optional: bool) -> None:
        code = function.__code__
        super().__init__(
            f"{function.__module__}.{function.__qualname__}", code.co_filename, code.co_firstlineno
        )
        self._function = function
        self.is_optional = is_optional
        # The file is read now, since it may be edited before the kernel compiles.
        linecache.checkcache(self.file)
        self._file_lines = linecache.getlines(self.file, function.__globals__)

    @cached_property
    def lines(self) -> list[str]:
        """Up to the last line that has code, and on while the lines are indented."""
        lines = self._file_lines
        first = self.first_line - 1
        if len(lines) <= first:
            raise KernelError(f"Python has no source of {self.name}; write it in a file")
        header = next((n for n in range(first, len(lines)) if lines[n].lstrip().startswith("def ")), first)
        end = max(header + 1, *(line or 0 for _, _, line in self._function.__code__.co_lines()))
        for n in range(end, len(lines)):
            text = lines[n].strip()
            if text and not text.startswith("#"):
                if _indentation(lines[n]) <= _indentation(lines[first]) and not text.startswith(")"):
                    break
                end = n + 1
        return lines[first:end]

    @property
    def recipe(self) -> str:
        return "".join(self.lines)

    @cached_property
    def mentions(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(_names_in(self._function.__code__)))

    @property
    def namespaces(self) -> tuple[Mapping[str, object], ...]:
        function = self._function
        enclosing = {}
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # the name has no value yet
                enclosing[name] = cell.cell_contents
        return enclosing, function.__globals__

    def annotation(self, parameter: str) -> object:
        return inspect.get_annotations(self._function, eval_str=True).get(parameter)


class Generated(Kernel):
    """Its source is made only when it is compiled. Python never runs it, and it calls no methods."""

    def __init__(
        self, name: str, recipe: str, source: Callable[[], str], names: Mapping[str, object]
    ) -> None:
        super().__init__(name, "equations", 1)
        self._recipe = recipe
        self._source = source
        self._names = names

    @cached_property
    def lines(self) -> list[str]:
        return self._source().splitlines(keepends=True)

    @property
    def recipe(self) -> str:
        return self._recipe

    @cached_property
    def mentions(self) -> tuple[str, ...]:
        return tuple(self._names)

    @property
    def namespaces(self) -> tuple[Mapping[str, object], ...]:
        return (self._names,)


def kernel(function: F) -> F:
    """Mark a function, or a method of a record, that runs on lanes."""
    return _Written(function, False)  # type: ignore


def optional(method: F) -> F:
    """Mark a method of a record that does nothing, and costs nothing, unless a subclass replaces it."""
    if any(step.opname.startswith(("LOAD_FAST", "LOAD_GLOBAL")) for step in dis.get_instructions(method)):
        raise TypeError(f"{method.__qualname__} has a body, which would never run; mark it @kernel")
    return _Written(method, True)  # type: ignore
