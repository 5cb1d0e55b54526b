"""From the syntax tree of a kernel to LLVM code, in one pass."""

import ast
import builtins
import linecache
import operator
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from llvmlite import ir

from .arrays import across, parallel
from .instructions import (
    reserve,
    variable,
)
from .kernels import Kernel
from .kinds import (
    INT,
    LANES,
    Span,
)
from .lanes import WIDTH, doubles, emitting, sealed, single_run, summed, widths
from .operands import Operations, Value, is_local
from .rules import KernelError
from .scalars import PLAIN
from .sharing import PIECES, WORTH_SHARING, part, pieces, room

_OPERATORS: dict[type, str] = {
    ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "truediv", ast.FloorDiv: "floordiv",
    ast.Mod: "mod", ast.MatMult: "matmul", ast.Pow: "pow", ast.LShift: "lshift", ast.RShift: "rshift",
    ast.BitAnd: "and_", ast.USub: "neg",
    ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge", ast.Eq: "eq", ast.NotEq: "ne",
}  # fmt: skip
_MOST_RESULTS = 4
_INLINED = 100  # instructions; the call of a kernel this short may cost more than its work

Functions = dict[tuple[Kernel, tuple[Any, ...]], tuple[ir.Function, Any]]
"""Those of one module, each with the type of its result."""


class _LocatedError(TypeError):
    pass


def _assigned(node: ast.AST) -> list[str]:
    names = (
        each for each in ast.walk(node) if isinstance(each, ast.Name) and isinstance(each.ctx, ast.Store)
    )
    return sorted({each.id for each in names})


def _adds_to(loop: ast.For, name: str) -> bool:
    return any(
        isinstance(each, ast.AugAssign) and ast.unparse(each.target) == name for each in ast.walk(loop)
    )


class Caller(Operations):
    """Calls kernels. Each becomes one function for each set of types, tuples and flags that it is given."""

    def __init__(self, builder: ir.IRBuilder, functions: Functions) -> None:
        super().__init__(builder)
        self.functions = functions

    def invoke(self, kernel: Kernel, arguments: list[Any]) -> Any:
        arguments = [each if isinstance(each, bool | tuple) else self.value(each) for each in arguments]
        values = [each.code for each in arguments if isinstance(each, Value)]
        key = kernel, (widths.lanes, *(each.kind if isinstance(each, Value) else each for each in arguments))
        if key not in self.functions:
            module, kind = self.builder.module, [doubles().as_pointer(), *(each.type for each in values)]
            function = ir.Function(
                module, ir.FunctionType(ir.VoidType(), kind), module.get_unique_name(kernel.name)
            )
            function.linkage = "internal"
            body = _Body(ir.IRBuilder(function.append_basic_block()), self.functions, kernel)
            self.functions[key] = function, body.translate(arguments)
            if sum(len(block.instructions) for block in function.blocks) < _INLINED:
                function.attributes.add("alwaysinline")
        function, result = self.functions[key]
        if any(map(is_local, values)):
            function.attributes.add("alwaysinline")
        results = reserve(self.builder, doubles(), _MOST_RESULTS) if result else doubles().as_pointer()(None)
        self.builder.call(function, [results, *values])
        kinds = result if isinstance(result, tuple) else [result] if result else []
        found = [Value(kind, self.builder.load(self.cell(results, n, kind))) for n, kind in enumerate(kinds)]
        return tuple(found) if isinstance(result, tuple) else found[0] if found else None

    def cell(self, results: Any, n: int, kind: Any) -> Any:
        place = self.builder.gep(results, [ir.IntType(32)(n)])
        return self.builder.bitcast(place, (doubles() if kind == LANES else PLAIN[kind]).as_pointer())


class _Body(Caller):
    def __init__(self, builder: ir.IRBuilder, functions: Functions, kernel: Kernel) -> None:
        super().__init__(builder, functions)
        self.kernel, self.function, self.globals = kernel, builder.function, kernel.names
        self.locals: dict[str, Any] = {}
        self.cells: dict[str, Value] = {}
        """The names that the loops and branches around here change, which therefore live in memory."""
        self.exits: list[Any] = []
        self.result: Any = None

    def translate(self, arguments: list[Any]) -> Any:
        tree, codes = self.kernel.tree, iter(self.function.args[1:])
        if len(arguments) != len(tree.args.args):
            raise KernelError(f"{tree.name} takes {len(tree.args.args)} arguments")
        for name, given in zip(tree.args.args, arguments, strict=True):
            self.locals[name.arg] = Value(given.kind, next(codes)) if isinstance(given, Value) else given
        # The first block keeps the variables alone: behind a call that is inlined, they would stay in memory.
        self.builder.branch(body := self.function.append_basic_block())
        self.builder.position_at_end(body)
        self.run(tree.body)
        if not self.has_left:
            self.builder.ret_void()
        return self.result

    @property
    def has_left(self) -> bool:
        """Whether a return or a break has ended the present block."""
        return bool(self.builder.block and self.builder.block.is_terminated)

    def run(self, statements: list[ast.stmt]) -> None:
        for statement in statements:
            if self.has_left:
                return
            try:
                self.visit(statement)
            except (KernelError, LookupError) as error:
                file, line = self.kernel.file, statement.lineno
                place = f"{Path(file).name}:{line}: `{linecache.getline(file, line).strip()}`"
                rules = "docs/architecture.md has the rules of kernels"
                raise _LocatedError(f"{place} does not compile: {str(error)[:200]}; {rules}") from None

    def visit(self, node: ast.AST) -> Any:
        if not (method := getattr(self, f"_{type(node).__name__}", None)):
            raise KernelError(f"a kernel has no {type(node).__name__}")
        return method(node)

    def _Constant(self, node: ast.Constant) -> Any:
        return node.value

    def _Name(self, node: ast.Name) -> Any:
        if cell := self.cells.get(node.id):
            return Value(cell.kind, self.builder.load(cell.code))
        for names in (self.locals, self.globals, vars(builtins)):
            if node.id in names:
                return names[node.id]
        raise KernelError(f"{node.id} has no value here; give it one before the loop or the branch")

    def _Tuple(self, node: ast.Tuple) -> Any:
        return tuple(map(self.visit, node.elts))

    def _Slice(self, node: ast.Slice) -> Any:
        if node.lower or node.upper or node.step:
            raise KernelError("the only slice is [:]")
        return slice(None)

    def _Attribute(self, node: ast.Attribute) -> Any:
        return self.attribute(self.visit(node.value), node.attr)

    def _Subscript(self, node: ast.Subscript) -> Any:
        return self.item(self.visit(node.value), self.visit(node.slice))

    def _Call(self, node: ast.Call) -> Any:
        if node.keywords:
            raise KernelError("a kernel's arguments go by position")
        return self.call(self.visit(node.func), *map(self.visit, node.args))

    def operate(self, operation: ast.AST, *operands: Any, prefix: str = "") -> Any:
        return self.call(getattr(operator, prefix + _OPERATORS[type(operation)]), *operands)

    def _BinOp(self, node: ast.BinOp) -> Any:
        chain, first = [node], node.left
        while isinstance(first, ast.BinOp):  # a long sum would be too deep for recursion
            chain.append(first)
            first = first.left
        result = self.visit(first)
        for link in reversed(chain):
            result = self.operate(link.op, result, self.visit(link.right))
        return result

    def _UnaryOp(self, node: ast.UnaryOp) -> Any:
        operand = self.visit(node.operand)
        if isinstance(node.op, ast.Not):
            return self.call(operator.not_, self.call(bool, operand))
        return self.operate(node.op, operand)

    def _Compare(self, node: ast.Compare) -> Any:
        if len(node.ops) > 1:
            raise KernelError("a comparison has two sides; join several with & or and")
        return self.operate(node.ops[0], self.visit(node.left), self.visit(node.comparators[0]))

    def _BoolOp(self, node: ast.BoolOp, first: int = 0) -> Any:
        test = self.call(bool, self.visit(node.values[first]))
        if first + 1 == len(node.values):
            return test
        if isinstance(node.op, ast.And):
            return self.choose(test, lambda: self._BoolOp(node, first + 1), lambda: False)
        return self.choose(test, lambda: True, lambda: self._BoolOp(node, first + 1))

    def _IfExp(self, node: ast.IfExp) -> Any:
        return self.choose(
            self.visit(node.test), lambda: self.visit(node.body), lambda: self.visit(node.orelse)
        )

    def _Expr(self, node: ast.Expr) -> None:
        self.visit(node.value)

    def assign(self, target: ast.expr, operand: Any) -> None:
        if isinstance(target, ast.Tuple):
            for element, each in zip(target.elts, operand, strict=True):
                self.assign(element, each)
        elif isinstance(target, ast.Attribute):
            self.set_attribute(self.visit(target.value), target.attr, operand)
        elif isinstance(target, ast.Subscript):
            self.put(*self.place(self.visit(target.value), self.visit(target.slice)), operand)
        elif isinstance(target, ast.Name) and (cell := self.cells.get(target.id)):
            self.builder.store(self.value(operand, cell.kind).code, cell.code)
        elif isinstance(target, ast.Name):
            self.locals[target.id] = operand

    def _Assign(self, node: ast.Assign) -> None:
        operand = self.visit(node.value)
        for target in node.targets:
            self.assign(target, operand)

    def _AugAssign(self, node: ast.AugAssign) -> None:
        old = self.visit(node.target)
        new = self.operate(node.op, old, self.visit(node.value), prefix="i")
        if not (isinstance(old, Value) and new.code is old.code):  # an array has been changed in place
            self.assign(node.target, new)

    def _Return(self, node: ast.Return) -> None:
        result = self.visit(node.value) if node.value else None
        values = [
            self.value(each)
            for each in (result if isinstance(result, tuple) else [result] * (result is not None))
        ]
        for n, value in enumerate(values):
            self.builder.store(value.code, self.cell(self.function.args[0], n, value.kind))
        kinds = tuple(value.kind for value in values)
        kind = kinds if isinstance(result, tuple) else kinds[0] if kinds else None
        if self.result not in (None, kind) or len(kinds) > _MOST_RESULTS:
            raise KernelError(f"a kernel returns up to {_MOST_RESULTS} numbers, always of the same types")
        self.result = kind
        self.builder.ret_void()

    @contextmanager
    def changing(self, node: ast.stmt, besides: str = "") -> Iterator[None]:
        """Around a loop or a branch. A name that is first given a value inside it has none afterwards."""
        outer = self.cells
        moved = [name for name in _assigned(node) if name in self.locals and name not in (*outer, besides)]
        self.cells = dict(outer)
        for name in moved:
            value = self.value(self.locals[name])
            self.cells[name] = Value(value.kind, variable(self.builder, value.code))
        # A product is fused with an addition only in the stretch of code that has it.
        before = self.locals = {
            name: Value(LANES, sealed(self.builder, each.code))
            if getattr(each, "kind", None) == LANES
            else each
            for name, each in self.locals.items()
            if name != besides
        }
        self.locals = dict(before)
        yield
        self.locals = before | {name: self._Name(ast.Name(name)) for name in moved}
        self.cells = outer

    def _If(self, node: ast.If) -> None:
        test = self.call(bool, self.visit(node.test))
        if not isinstance(test, Value):
            return self.run(node.body if test else node.orelse)
        with self.changing(node), self.builder.if_else(test.code) as arms:
            before = self.locals
            for arm, statements in zip(arms, (node.body, node.orelse), strict=True):
                self.locals = dict(before)
                with arm:
                    self.run(statements)
        return None

    @contextmanager
    def looping(self) -> Iterator[Any]:
        """It gives the function that leaves the loop unless a test holds."""
        builder = self.builder
        start, after = builder.append_basic_block(), builder.append_basic_block()
        builder.branch(start)
        builder.position_at_end(start)

        def require(test: Any) -> None:
            builder.cbranch(
                self.value(self.call(bool, test)).code, rest := builder.append_basic_block(), after
            )
            builder.position_at_end(rest)

        self.exits.append(after)
        yield require
        self.exits.pop()
        if not self.has_left:
            builder.branch(start)
        builder.position_at_end(after)

    def _Break(self, node: ast.Break) -> None:
        self.builder.branch(self.exits[-1])

    def _While(self, node: ast.While) -> None:
        with self.changing(node), self.looping() as require:
            require(self.visit(node.test))
            self.run(node.body)

    def _count(self, node: ast.For, first: Any, last: Any, step: int, kind: Any = INT) -> None:
        if not isinstance(first, Value) and not isinstance(last, Value) and not range(first, last, step):
            return
        counter = variable(self.builder, self.value(first, INT).code)
        with self.changing(node, ast.unparse(node.target)), self.looping() as require:
            index = Value(INT, self.builder.load(counter))
            require(self.call(operator.lt if step > 0 else operator.gt, index, last))
            self.builder.store(self.call(operator.add, index, step).code, counter)
            self.assign(node.target, Value(kind, index.code))
            self.run(node.body)

    def _across(self, node: ast.For, first: Any, last: Any) -> None:
        """Whole vectors first, in which each lane has its own part of any sum; and then the rest."""
        rest = self.call(operator.mod, self.call(max, self.call(operator.sub, last, first), 0), WIDTH)
        middle, target = self.call(operator.sub, last, rest), ast.unparse(node.target)
        sums = {
            name: self._Name(ast.Name(name))
            for name in _assigned(node)
            if name in self.locals and name != target
        }
        sums = {name: before for name, before in sums.items() if _adds_to(node, name)}
        outer, names = self.cells, self.locals
        self.cells = {name: cell for name, cell in outer.items() if name not in _assigned(node)}
        self.locals = {name: each for name, each in names.items() if name not in _assigned(node)}
        with emitting(WIDTH):
            self.locals |= dict.fromkeys(sums, Value(LANES, ir.Constant(doubles(), None)))
            self._count(node, first, middle, WIDTH, Span())
            parts = {name: Value(LANES, summed(self.builder, self.locals[name].code)) for name in sums}
        self.cells, self.locals = outer, names
        for name, before in sums.items():
            self.assign(ast.Name(name), self.call(operator.add, before, parts[name]))
        self._count(node, middle, last, 1)

    def _parallel(self, node: ast.For, count: int, size: int, workspace: Any = None) -> None:
        """The loop becomes a function of its own, which does one piece of it."""
        if not single_run() or count * size < WORTH_SHARING:
            return self._count(node, 0, count, 1)
        used = sorted({each.id for each in ast.walk(node) if isinstance(each, ast.Name)} & {*self.locals})
        if changed := {*used} & {*_assigned(node)} - {ast.unparse(node.target)}:
            raise KernelError(f"the turns of a parallel loop cannot change {min(changed)}")
        values = [self._Name(ast.Name(name)) for name in used]
        with pieces(self.builder, PIECES, *values) as (builder, number, *inside), ExitStack() as stack:
            body = _Body(builder, self.functions, self.kernel)
            body.locals = dict(zip(used, inside, strict=True))
            for name in (
                name for name, each in zip(used, values, strict=True) if workspace and each is workspace
            ):
                own = Value(workspace.kind, stack.enter_context(room(builder, workspace.kind.size)))
                body.set_attribute(own, "flat", body.attribute(body.locals[name], "flat"))
                body.locals[name] = own
            first, last = (Value(INT, end) for end in part(builder, count, number, PIECES))
            body._count(node, first, last, 1)
        return None

    def _For(self, node: ast.For) -> None:
        """A loop over a tuple is written out."""
        over = self.visit(node.iter.func) if isinstance(node.iter, ast.Call) else None
        if not isinstance(node.iter, ast.Call) or over not in (range, across, parallel):
            for each in self.visit(node.iter):
                self.assign(node.target, each)
                self.run(node.body)
            for name in _assigned(node.target):
                self.locals.pop(name, None)
            return
        limits = [*map(self.visit, node.iter.args)]
        first, last, step = ([0, *limits, 1] if len(limits) == 1 else [*limits, 1])[:3]
        if over is parallel:
            self._parallel(node, *limits)
        elif over is across and single_run():
            self._across(node, first, last)
        else:
            self._count(node, first, last, step)
