"""From assignments, branches and returns to LLVM code."""

import ast

from llvmlite import ir

from ..interrupts import check_interrupt
from .calls import MOST_RESULTS, Function, Program, result_address
from .checking import NO_FAULT
from .errors import KernelError, RefusedError
from .evaluation import Evaluator, bound
from .kinds import LANES, Kind
from .operands import Operand, Pending, Value
from .places import is_array
from .scalars import PLAIN


class Statements(Evaluator):
    def __init__(self, program: Program, function: Function) -> None:
        kernel = function.kernel
        parameters = bound(kernel.tree.name, kernel.tree.args, function.parameters)
        super().__init__(ir.IRBuilder(function.code.append_basic_block()), program, kernel, parameters)
        self.function = function
        self.effects = function.effects
        self.handed_on = function.handed_on
        self.has_returned = False
        self.is_in_turn = False
        """Whether this is inside `across` or `parallel`."""

    @property
    def has_left(self) -> bool:
        """Whether a return or a break has ended the present block."""
        return self.builder.block.is_terminated

    def run(self, statements: list[ast.stmt]) -> None:
        outer = self.effects.location
        for statement in statements:
            if self.has_left:
                break
            check_interrupt()
            location = self.effects.location = self.function.kernel.location(statement)
            try:
                self.visit(statement)
            except RefusedError:
                raise
            except Exception as error:
                raise RefusedError.at(location, error) from (
                    None if isinstance(error, KernelError) else error
                )
        self.effects.location = outer

    def _Expr(self, node: ast.Expr) -> None:
        self.visit(node.value)

    def _Pass(self, node: ast.Pass) -> None:
        pass

    def assign(self, target: ast.expr, operand: Operand) -> None:
        if isinstance(target, ast.Name):
            self.scope.set(target.id, operand)
        elif isinstance(target, ast.Attribute):
            self.set_attribute(self.visit(target.value), target.attr, operand)
        elif isinstance(target, ast.Subscript):
            self.put(self.place(self.visit(target.value), self.visit(target.slice)), operand)
        elif not isinstance(target, ast.Tuple):
            raise KernelError(f"a kernel assigns to no {type(target).__name__}")
        elif not isinstance(operand, tuple) or len(operand) != len(target.elts):
            raise KernelError(f"the right side must be a tuple of {len(target.elts)}")
        else:
            for element, each in zip(target.elts, operand, strict=True):
                self.assign(element, each)

    def _Assign(self, node: ast.Assign) -> None:
        operand = self.visit(node.value)
        for target in node.targets:
            self.assign(target, operand)

    def _AugAssign(self, node: ast.AugAssign) -> None:
        """The target's parts are worked out once. An array is changed in place."""
        target = node.target
        scope = self.scope

        def changed(old: Operand) -> Operand:
            if isinstance(old, Pending):
                raise KernelError("an array expression cannot be changed in place; store it in an array")
            return self.operate(node.op, old, self.visit(node.value))

        if isinstance(target, ast.Subscript):
            place = self.place(self.visit(target.value), self.visit(target.slice))
            self.put(place, changed(self.content(place)))
        elif isinstance(target, ast.Attribute):
            record = self.visit(target.value)
            if is_array(old := self.attribute(record, target.attr)):
                self.put(old, changed(old))
            else:
                self.set_attribute(record, target.attr, changed(old))
        elif target.id in scope.sums and isinstance(node.op, ast.Add | ast.Sub):
            scope.update(target.id, changed(scope.current(target.id)))
        elif is_array(old := scope.get(target.id)):
            self.put(old, changed(old))
        else:
            scope.set(target.id, changed(old))

    def leave(self, result: Operand) -> None:
        """Return from the kernel."""
        items = result if isinstance(result, tuple) else () if result is None else (result,)
        values = [self.value(each) for each in items]
        kinds = tuple(each.kind for each in values)
        if len(kinds) > MOST_RESULTS or not all(kind is LANES or kind in PLAIN for kind in kinds):
            raise KernelError(f"a kernel returns up to {MOST_RESULTS} numbers, and nothing else")
        kind: Kind | tuple[Kind, ...] | None = (
            kinds if isinstance(result, tuple) else kinds[0] if kinds else None
        )
        if self.has_returned and kind != self.function.result:
            raise KernelError(
                f"one path through the kernel returns {self.function.result}, and another {kind}"
            )
        self.has_returned = True
        self.function.result = kind
        for n, value in enumerate(values):
            self.builder.store(
                value.code, result_address(self.builder, self.function.code.args[0], n, value.kind)
            )
        self.builder.ret(NO_FAULT)

    def _Return(self, node: ast.Return) -> None:
        if self.is_in_turn:
            raise KernelError("a turn of across or parallel cannot return; use range")
        self.leave(self.visit(node.value) if node.value else None)

    def _If(self, node: ast.If) -> None:
        test = self.test(node.test)
        if not isinstance(test, Value):
            self.run(node.body if test else node.orelse)
            return
        goes_on = False
        with self.scope.changing(node), self.effects.certain_for(), self.builder.if_else(test.code) as arms:
            before = self.scope.values
            for arm, statements in zip(arms, (node.body, node.orelse), strict=True):
                self.scope.values = dict(before)
                with arm:
                    self.run(statements)
                    goes_on = goes_on or not self.has_left
        if not goes_on:
            self.builder.unreachable()
