"""The names of a kernel, and what each stands for at the statement that is being compiled."""

import ast
import builtins
from collections.abc import Iterator
from contextlib import contextmanager

from .constants import constant
from .errors import KernelError
from .instructions import variable
from .kernels import Kernel
from .kinds import LANES
from .lanes import sealed
from .operands import Operand, Pending, Value, View
from .operations import Operations


def statements_in(node: ast.stmt) -> Iterator[ast.stmt]:
    """The statement, and those inside it at any depth."""
    yield node
    for inner in (*getattr(node, "body", ()), *getattr(node, "orelse", ())):
        yield from statements_in(inner)


def bound_by(target: ast.expr) -> list[str]:
    if isinstance(target, ast.Tuple):
        return [name for each in target.elts for name in bound_by(each)]
    return [target.id] if isinstance(target, ast.Name) else []


def assigned(node: ast.stmt) -> set[str]:
    names: set[str] = set()
    for each in statements_in(node):
        if isinstance(each, ast.Assign):
            names.update(*map(bound_by, each.targets))
        elif isinstance(each, ast.AugAssign | ast.AnnAssign | ast.For):
            names.update(bound_by(each.target))
    return names


def is_number(operand: Operand) -> bool:
    return isinstance(operand, Value | int | float) and not isinstance(operand, View | Pending)


class Scope:
    def __init__(
        self, operations: Operations, kernel: Kernel, values: dict[str, Operand], own: set[str]
    ) -> None:
        self.operations = operations
        self.kernel = kernel
        self.namespaces = (*kernel.namespaces, vars(builtins))
        self.values = values
        self.own = own | values.keys()
        """The names that Python takes for local, whether or not they have a value."""
        self.cells: dict[str, Value] = {}
        """The numbers that the loops and branches around here change, which therefore live in memory."""
        self.fixed: dict[str, str] = {}
        """The names that may not be set here, each with the reason."""
        self.sums: frozenset[str] = frozenset()
        """The names that an `across` around here adds to, which have no value until it ends."""

    def current(self, name: str) -> Operand:
        """The value of a local name, whatever the rules of the loops around here."""
        if cell := self.cells.get(name):
            return Value(cell.kind, self.operations.builder.load(cell.code))
        return self.values[name]

    def update(self, name: str, operand: Operand) -> None:
        """Set a local name, whatever the rules of the loops around here."""
        if cell := self.cells.get(name):
            code = self.operations.value(operand, cell.kind).code
            self.operations.builder.store(code, cell.code)
        else:
            self.values[name] = operand

    def get(self, name: str) -> Operand:
        if name in self.sums:
            raise KernelError(self.fixed[name])
        if name in self.values or name in self.cells:
            return self.current(name)
        if name in self.own:
            raise KernelError(f"{name} has no value here; give it one before the loop or the branch")
        for names in self.namespaces:
            if name in names:
                return constant(name, names[name])
        raise KernelError(f"{name} is not defined")

    def set(self, name: str, operand: Operand) -> None:
        if name in self.fixed:
            raise KernelError(self.fixed[name])
        self.update(name, operand)

    def from_before(self, node: ast.stmt, besides: str = "") -> list[str]:
        """The names that have a value, and that the statement sets."""
        return sorted(
            name for name in assigned(node) - {besides} if name in self.values or name in self.cells
        )

    @contextmanager
    def restricted(self, fixed: dict[str, str], sums: frozenset[str] = frozenset()) -> Iterator[None]:
        before = self.fixed, self.sums
        self.fixed = self.fixed | fixed
        self.sums = sums
        yield
        self.fixed, self.sums = before

    @contextmanager
    def changing(self, node: ast.stmt, besides: str = "") -> Iterator[None]:
        """Around a loop or a branch. A name that is first given a value inside it has none afterwards."""
        operations = self.operations
        outer = self.cells
        changed = [name for name in self.from_before(node, besides) if name not in outer]
        moved = [name for name in changed if is_number(self.values[name])]
        reason = "stands for an array, a record or a tuple, so no loop or branch may set it; use another name"
        self.cells = dict(outer)
        for name in moved:
            value = operations.value(self.values[name])
            self.cells[name] = Value(value.kind, variable(operations.builder, value.code))
        # A product is fused with an addition only in the stretch of code that has it.
        before = {
            name: Value(LANES, sealed(operations.builder, each.code))
            if getattr(each, "kind", None) is LANES
            else each
            for name, each in self.values.items()
            if name != besides
        }
        self.values = dict(before)
        with self.restricted({name: f"{name} {reason}" for name in changed if name not in moved}, self.sums):
            yield
        self.values = before | {name: self.current(name) for name in moved}
        self.cells = outer
