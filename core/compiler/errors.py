"""How the compiler says what is wrong with a kernel."""

from pathlib import Path
from typing import NamedTuple


class Location(NamedTuple):
    file: str
    line: int
    text: str

    def __str__(self) -> str:
        return f"{Path(self.file).name}:{self.line}: `{self.text.strip()[:200]}`"


class KernelError(TypeError):
    """Code that has no meaning in a kernel, or another than in Python. Translation adds the line."""


class RefusedError(TypeError):
    """A kernel does not compile."""

    @classmethod
    def at(cls, location: Location, error: Exception) -> "RefusedError":
        reason = str(error) if isinstance(error, KernelError) else f"{type(error).__name__}: {error}"
        return cls(f"{location} does not compile: {reason[:600]}; docs/kernels.md has the rules of kernels")


class KernelFaultError(RuntimeError):
    """What the checking mode found while a kernel ran."""
