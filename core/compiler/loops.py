"""From loops to LLVM code: `while`, `range`, `across`, `parallel`, and those over a tuple."""

import ast
import copy
import operator
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import NamedTuple, cast

from llvmlite import ir

from .arrays import across, parallel, widely
from .calls import Function, Program
from .errors import KernelError
from .instructions import Code, variable
from .kinds import INT, LANES, Kind, Span
from .lanes import WIDTH, doubles, emitting, has_free_lanes, single_run, summed
from .layouts import Layout
from .linear import Linear, Symbol
from .operands import Operand, Value, View, mapped, values_in
from .polling import repeated
from .regions import Region, Root
from .scope import bound_by, is_number, statements_in
from .sharing import PIECES, WORTH_SHARING, own_copy, part, pieces
from .statements import Statements

_WIDE = 2 * WIDTH  # lanes; more would not stay in the registers
_WORKSPACES = 2**25  # numbers in all copies. A loop with a large one has fewer pieces for the cores.
_MOST_PIECES = 128


@dataclass
class _Exit:
    block: Code
    is_reached: bool = False


class _Loop(NamedTuple):
    node: ast.For
    name: str
    """Of its index."""
    symbol: Symbol
    is_certain: bool
    """Whether the index surely reaches both its bounds, which are constants."""
    may_break: bool


def _ends_early(node: ast.stmt) -> bool:
    return any(isinstance(each, ast.Break | ast.Return) for each in statements_in(node))


def _most_turns(index: Symbol, step: int) -> int | None:
    """If its bounds show that the loop is short, or if they are constants."""
    spare = index.lows[0].plus(index.highs[0], -1)
    if not spare.terms:
        return -spare.constant // abs(step) + 1
    return next((most for most in (4, 16, 64) if spare.is_at_least(-most)), None)


def _parts(count: int, size: int, workspace: int) -> int:
    """The pieces of a parallel loop. With many, the cores end nearly together."""
    if _WORKSPACES // workspace < PIECES:
        return max(_WORKSPACES // workspace, 2)
    return min(max(count * size // WORTH_SHARING, PIECES), _MOST_PIECES, count)


class Loops(Statements):
    def __init__(self, program: Program, function: Function) -> None:
        super().__init__(program, function)
        self.exit: _Exit | None = None
        """Where a break goes, if the innermost loop allows one."""

    @contextmanager
    def _leaving_by(self, exit: _Exit | None) -> Iterator[None]:
        outer, self.exit = self.exit, exit
        yield
        self.exit = outer

    @contextmanager
    def _looping(
        self, node: ast.stmt, besides: str = "", may_break: bool = True, turns: int | None = None
    ) -> Iterator[Callable[[Operand], None]]:
        """It gives the function that leaves the loop unless a test holds."""
        builder = self.builder
        self.effects.epoch += 1
        with self.scope.changing(node, besides):
            start = builder.append_basic_block()
            exit = _Exit(builder.append_basic_block())
            builder.branch(start)
            builder.position_at_end(start)

            def require(test: Operand) -> None:
                if test is not True:
                    exit.is_reached = True
                    builder.cbranch(self.value(test).code, rest := builder.append_basic_block(), exit.block)
                    builder.position_at_end(rest)

            with self._leaving_by(exit if may_break else None), repeated(builder, turns):
                yield require
            if not self.has_left:
                builder.branch(start)
            builder.position_at_end(exit.block)
        if not exit.is_reached:
            builder.unreachable()

    def _Break(self, node: ast.Break) -> None:
        if not self.exit:
            raise KernelError("only while and range may break")
        self.exit.is_reached = True
        self.builder.branch(self.exit.block)

    def _While(self, node: ast.While) -> None:
        if node.orelse:
            raise KernelError("a kernel's loop has no else")
        with self._looping(node) as require, self.effects.certain_for():
            require(self.test(node.test))
            self.run(node.body)

    def _For(self, node: ast.For) -> None:
        if node.orelse:
            raise KernelError("a kernel's loop has no else")
        over = self.visit(node.iter.func) if isinstance(node.iter, ast.Call) else None
        if not isinstance(node.iter, ast.Call) or over not in (range, across, widely, parallel):
            return self._written_out(node, self.visit(node.iter))
        if node.iter.keywords:
            raise KernelError("a kernel's arguments go by position")
        limits = list(map(self.visit, node.iter.args))
        if over is parallel:
            return self._parallel(node, *limits)
        if not 1 <= len(limits) <= (3 if over is range else 2):
            raise KernelError("range takes up to three limits, and across up to two")
        first, last, step = ([0, *limits, 1] if len(limits) == 1 else [*limits, 1])[:3]
        if over is not range:
            return self._across(node, first, last, WIDTH if over is across else _WIDE)
        return self._count(self._loop(node, first, last, step, True), first, last, step)

    def _written_out(self, node: ast.For, items: Operand) -> None:
        if not isinstance(items, tuple):
            raise KernelError("a loop goes over range, across, parallel or a tuple")
        with self._leaving_by(None):
            for each in items:
                if not self.has_left:
                    self.assign(node.target, each)
                    self.run(node.body)
        for name in bound_by(node.target):
            self.scope.values.pop(name, None)

    def _loop(self, node: ast.For, first: Operand, last: Operand, step: Operand, may_break: bool) -> _Loop:
        if not isinstance(node.target, ast.Name):
            raise KernelError("the index of a loop is one name")
        if type(step) is not int or not step:
            raise KernelError("the step of a range must be known while compiling, and not zero")
        start, end = (self.value(each, INT).linear for each in (first, last))
        ends = [start, end.shifted(-1 if step > 0 else 1)]
        turns = range(0) if start.terms or end.terms else range(start.constant, end.constant, step)
        if turns:
            ends[1] = Linear(turns[-1])
        low, high = ends if step > 0 else ends[::-1]
        return _Loop(
            node, node.target.id, Symbol((low,), (high,)), bool(turns) and not _ends_early(node), may_break
        )

    def _count(self, loop: _Loop, first: Operand, last: Operand, step: int = 1, kind: Kind = INT) -> None:
        """Some or all of the loop's turns."""
        if not isinstance(first, Value) and not isinstance(last, Value) and not range(first, last, step):
            return
        counter = variable(self.builder, self.value(first, INT).code)
        certain = self.effects.certain | {loop.symbol} if loop.is_certain else frozenset[Symbol]()
        with (
            self._looping(loop.node, loop.name, loop.may_break, _most_turns(loop.symbol, step)) as require,
            self.effects.certain_for(certain),
        ):
            index = Value(INT, self.builder.load(counter))
            require(self.apply(operator.lt if step > 0 else operator.gt, index, last))
            self.builder.store(self.apply(operator.add, index, step).code, counter)
            self.scope.set(loop.name, Value(kind, index.code, loop.symbol.linear))
            self.run(loop.node.body)

    @contextmanager
    def _turns(self, loop: _Loop) -> Iterator[None]:
        """Around a loop whose turns may run in any order."""
        if loop.name in self.scope.cells:
            raise KernelError(f"{loop.name} has a value from before; give this loop's index another name")
        outer, self.is_in_turn = self.is_in_turn, True
        yield
        self.is_in_turn = outer

    def _across(self, node: ast.For, first: Operand, last: Operand, lanes: int) -> None:
        loop = self._loop(node, first, last, 1, False)
        scope = self.scope
        changed = [
            name for name in scope.from_before(node, loop.name) if is_number(scope.values.get(name, 0))
        ]
        fixed = {
            name: f"inside across, {name} may only be added to, and must start as splat(...)"
            for name in changed
        }
        sums = {
            name: before
            for name in changed
            if (name in scope.sums or name not in scope.fixed)
            and getattr(before := scope.current(name), "kind", None) is LANES
        }
        with (
            self._turns(loop),
            self.effects.independent(loop.symbol),
            scope.restricted(fixed, scope.sums | {*sums}),
        ):
            if single_run() or (has_free_lanes() and not sums):
                first = self._in_lanes(loop, first, last, sums, lanes)
            self._count(loop, first, last)

    def _in_lanes(
        self, loop: _Loop, first: Operand, last: Operand, sums: dict[str, Value], lanes: int
    ) -> Operand:
        """The turns that fill whole vectors, with a part of each sum in each lane. It gives the next turn."""
        scope = self.scope
        rest = self.call(operator.mod, self.call(max, self.call(operator.sub, last, first), 0), lanes)
        middle = self.call(operator.sub, last, rest)
        cells, values = scope.cells, scope.values
        scope.cells = {name: cell for name, cell in cells.items() if name not in sums}
        with emitting(lanes):
            scope.values = values | dict.fromkeys(sums, Value(LANES, ir.Constant(doubles(), None)))
            self._count(loop, first, middle, lanes, Span())
            parts = {name: Value(LANES, summed(self.builder, scope.values[name].code)) for name in sums}
        scope.cells = cells
        scope.values = {name: each for name, each in values.items() if name != loop.name}
        for name, before in sums.items():
            scope.update(name, self.apply(operator.add, before, parts[name]))
        return middle

    def _parallel(self, node: ast.For, count: Operand, size: Operand, workspace: Operand = None) -> None:
        if type(count) is not int or type(size) is not int:
            raise KernelError("the count and the size of parallel must be known while compiling")
        if workspace is not None and not (isinstance(workspace, View) and isinstance(workspace.kind, Layout)):
            raise KernelError("the workspace of parallel is a record")
        loop = self._loop(node, 0, count, 1, False)
        scope = self.scope
        fixed = {
            name: f"the turns of parallel cannot change {name}" for name in scope.from_before(node, loop.name)
        }
        own = [name for name, each in scope.values.items() if workspace and each is workspace]
        with ExitStack() as stack:
            stack.enter_context(self._turns(loop))
            stack.enter_context(scope.restricted(fixed, scope.sums))
            if scope.sums & fixed.keys():
                raise KernelError(fixed[min(scope.sums & fixed.keys())])
            if size:
                stack.enter_context(
                    self.effects.independent(loop.symbol, workspace.region if workspace else None)
                )
            if workspace and size:
                region = Region.whole(Root(), workspace.region.shape)
                scope.values |= dict.fromkeys(own, View(workspace.kind, workspace.code, region))
            if single_run() and count * size >= WORTH_SHARING and not self.is_checking:
                self._in_pieces(loop, count, size, own)
            else:
                self._count(loop, 0, count)
        scope.values |= dict.fromkeys(own, workspace)

    def _in_pieces(self, loop: _Loop, count: int, size: int, workspace: list[str]) -> None:
        """The loop becomes a function of its own, which does one piece of it."""
        scope = self.scope
        outer = self.builder
        cells = scope.cells
        values = scope.values
        mentioned = {each.id for each in ast.walk(loop.node) if isinstance(each, ast.Name)}
        used = sorted(mentioned & {*values, *cells})
        operands = tuple(map(scope.current, used))
        captured = [each.code for each in values_in(operands)]
        copied = max((cast(Layout, values[name].kind).size for name in workspace), default=1)
        parts = _parts(count, size, copied)
        with pieces(outer, parts, *captured) as (self.builder, number, *inside):
            codes = iter(inside)
            scope.cells = {}
            scope.values = dict(
                zip(used, mapped(operands, lambda each: _recoded(each, next(codes))), strict=True)
            )
            if names := [name for name in workspace if name in used]:
                shared = scope.values[names[0]]
                private = _recoded(shared, own_copy(self.builder, shared.code, shared.kind.size))
                scope.values |= dict.fromkeys(names, private)
            first, last = (Value(INT, end) for end in part(self.builder, count, number, parts))
            self._count(loop, first, last)
        self.builder = outer
        scope.cells = cells
        scope.values = {name: each for name, each in values.items() if name != loop.name}


def _recoded(value: Value, code: Code) -> Value:
    """The same value, as another function holds it."""
    other = copy.copy(value)
    other.code = code
    return other
