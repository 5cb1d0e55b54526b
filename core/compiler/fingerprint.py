"""A digest of all that a record's compiled code depends on, besides the compiler and the CPU.

It is found without translating: from the layouts, the source of each kernel that `advance` may reach, and
the values of the outer names that those use. So an edit changes the digest only if it may change the code.
"""

import hashlib
from types import ModuleType

from .constants import MISSING, is_literal, member
from .entry import data_names
from .kernels import Kernel
from .layouts import Layout, order_of


class _Description:
    def __init__(self, layout: Layout, with_lines: bool) -> None:
        self.layouts = list(dict.fromkeys(each for _, each in layout.records()))
        self.kernels: list[Kernel] = []
        self.numbers: dict[Kernel, int] = {}
        self.parts: list[object] = [data_names(layout), *map(self._fields, self.layouts)]
        self.mentioned: set[str] = set()
        self._mention("advance")
        for each in self.kernels:  # which grows meanwhile
            self._describe(each)
            if with_lines:
                self.parts.append((each.file, each.first_line))

    def _fields(self, layout: Layout) -> object:
        fields = [
            (name, offset, self.layouts.index(kind) if isinstance(kind, Layout) else (kind, order_of(kind)))
            for name, (offset, kind) in layout.data.items()
        ]
        return layout.constants, fields, layout.is_group

    def _number(self, kernel: Kernel) -> int:
        if kernel not in self.numbers:
            self.numbers[kernel] = len(self.kernels)
            self.kernels.append(kernel)
        return self.numbers[kernel]

    def _mention(self, name: str) -> None:
        """Any record's method of this name may be called."""
        self.mentioned.add(name)
        for n, layout in enumerate(self.layouts):
            if method := layout.methods.get(name):
                self.parts.append((n, name, "optional" if method.is_optional else self._number(method)))

    def _describe(self, kernel: Kernel) -> None:
        self.parts.append(kernel.recipe)
        namespaces = kernel.namespaces
        for name in kernel.mentions:
            if name not in self.mentioned:
                self._mention(name)
            for names in namespaces:
                if name in names:
                    self.parts.append((name, self._value(names[name], kernel.mentions, ())))
                    break

    def _value(self, value: object, mentions: tuple[str, ...], around: tuple[object, ...]) -> object:
        """`around` are the modules and classes through which the value was reached."""
        if is_literal(value):
            return value
        if isinstance(value, Kernel):
            return "kernel", self._number(value)
        if isinstance(value, tuple):
            return getattr(value, "_fields", ()), [self._value(each, mentions, around) for each in value]
        if not isinstance(value, ModuleType | type):  # a function that the compiler knows, or else refuses
            return getattr(value, "__module__", None), getattr(value, "__qualname__", type(value).__name__)
        if value in around:
            return "again", around.index(value)
        members = [(name, each) for name in mentions if (each := member(value, name)) is not MISSING]
        return (
            value.__name__,
            [isinstance(value, type) and value in each.owner.__mro__ for each in self.layouts],
            [(name, self._value(each, mentions, (*around, value))) for name, each in members],
        )


def fingerprint(layout: Layout, with_lines: bool) -> str:
    """Code that reports faults depends on where each kernel stands, and so asks for it `with_lines`."""
    return hashlib.sha256(repr(_Description(layout, with_lines).parts).encode()).hexdigest()[:32]
