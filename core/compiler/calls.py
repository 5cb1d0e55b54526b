"""Calls. A kernel becomes one LLVM function for each set of types, tuples and flags that it is given."""

from collections.abc import Callable
from dataclasses import dataclass, field

from llvmlite import ir

from . import arrays
from .constants import evaluate, is_literal
from .effects import Effects
from .errors import KernelError
from .instructions import POINTER, Builder, Code, reserve
from .kernels import Kernel
from .kinds import LANES, Kind
from .lanes import doubles, widths
from .layouts import Layout
from .operands import Closure, Method, Operand, Pending, Value, View, mapped, values_in
from .places import Places, is_array
from .polling import pass_on, polls_of, work_of
from .regions import Region, Root
from .scalars import PLAIN

MOST_RESULTS = 4
_INLINED = 100  # instructions; the call of a kernel this short may cost more than its work
_VIEWS: dict[object, Callable[..., Operand]] = {
    getattr(arrays, name): getattr(Places, name)
    for name in ("local", "column", "as_matrix", "symmetric", "corner", "block", "disjoint", "exclusive")
}


@dataclass
class Function:
    """A kernel, compiled for some types. Its first parameter points to room for its results."""

    kernel: Kernel
    code: ir.Function
    parameters: tuple[Operand, ...]
    effects: Effects = field(default_factory=Effects)
    result: Kind | tuple[Kind, ...] | None = None
    is_finished: bool = False
    handed_on: list[tuple[Root, "Function", Root]] = field(default_factory=list)
    """Each of its parameters that it passes to a kernel, that kernel, and the parameter there."""

    def inline(self, root: Root) -> None:
        """A `local` stays in registers only if all kernels that get it are inlined."""
        self.code.attributes.add("alwaysinline")
        for own, callee, parameter in self.handed_on:
            if own is root:
                callee.inline(parameter)


@dataclass
class Program:
    """What the functions of one module share."""

    is_checking: bool
    translate: Callable[["Program", Function], None]
    functions: dict[object, Function] = field(default_factory=dict)


def _signature(operand: Operand) -> object:
    """All of an argument that the compiled code depends on."""
    if isinstance(operand, Pending):
        raise KernelError("a kernel takes no array expression; store it in an array first")
    if isinstance(operand, Value):
        return operand.kind
    if isinstance(operand, tuple):
        return type(operand), *map(_signature, operand)
    if isinstance(operand, Closure):
        return operand.node, operand.names, _signature(operand.captured)
    if isinstance(operand, Kernel):
        return operand
    if is_literal(operand):
        return repr(operand)  # 1, 1.0 and True are equal
    raise KernelError(f"a kernel takes no {type(operand).__name__}")


def result_address(builder: Builder, results: Code, n: int, kind: Kind) -> Code:
    place = builder.gep(results, [ir.IntType(32)(n)])
    return builder.bitcast(place, (doubles() if kind is LANES else PLAIN[kind]).as_pointer())


class Caller(Places):
    def __init__(self, builder: Builder, program: Program) -> None:
        super().__init__(builder, program.is_checking)
        self.program = program
        self.handed_on: list[tuple[Root, Function, Root]] = []

    def call(self, function: Operand, *arguments: Operand) -> Operand:
        if isinstance(function, Kernel):
            return self._invoke(function, arguments)
        if isinstance(function, Method):
            result = None
            for offset, layout, callee in function.layout.callees(function.name):
                result = self._invoke(callee, (self.part(function.record, offset, layout), *arguments))
            return result
        if function is len and len(arguments) == 1 and is_array(arguments[0]):
            return arguments[0].kind.shape[0]
        if view := _VIEWS.get(function):
            return view(self, *arguments)
        if hasattr(function, "is_builtin") or any(isinstance(each, Value) for each in arguments):
            return self.apply(function, *arguments)
        return evaluate(function, arguments)

    def _invoke(self, kernel: Kernel, arguments: tuple[Operand, ...]) -> Operand:
        """A number is passed at run time, unless it is a flag or stands in a tuple."""
        arguments = tuple(
            self.value(each) if type(each) is int or isinstance(each, float) else mapped(each, self.value)
            for each in arguments
        )
        key = kernel, widths.lanes, _signature(arguments)
        values = values_in(arguments)
        function = self.program.functions.get(key) or self._compile(key, kernel, arguments, values)
        if not function.is_finished:
            raise KernelError("a kernel cannot call itself")
        self._bind(function, values)
        result = function.result
        builder = self.builder
        results = reserve(builder, doubles(), MOST_RESULTS) if result else doubles().as_pointer()(None)
        fault = builder.call(function.code, [results, *(each.code for each in values)])
        polls_of(builder.function).repeated += work_of(function.code)
        if self.is_checking or polls_of(function.code).may_end_early:
            pass_on(builder, fault)
        kinds = result if isinstance(result, tuple) else [result] if result else []
        found = [
            Value(kind, builder.load(result_address(builder, results, n, kind)))
            for n, kind in enumerate(kinds)
        ]
        return tuple(found) if isinstance(result, tuple) else found[0] if found else None

    def _compile(
        self, key: object, kernel: Kernel, arguments: tuple[Operand, ...], values: list[Value]
    ) -> Function:
        module = self.builder.module
        types = [doubles().as_pointer(), *(each.code.type for each in values)]
        signature = ir.FunctionType(POINTER, types)
        code = ir.Function(module, signature, module.get_unique_name(kernel.name))
        code.linkage = "internal"
        codes = iter(code.args[1:])

        def parameter(argument: Value) -> Value:
            if not isinstance(argument, View):
                return Value(argument.kind, next(codes))
            kind = argument.kind
            is_record = isinstance(argument.kind, Layout)
            region = Region.whole(
                Root(is_parameter=True, is_record=is_record), (kind.size,) if is_record else kind.shape
            )
            return View(kind, next(codes), region)

        function = self.program.functions[key] = Function(kernel, code, mapped(arguments, parameter))
        self.program.translate(self.program, function)
        function.is_finished = True
        is_short = sum(len(block.instructions) for block in code.blocks) < _INLINED
        if is_short or any(isinstance(each, Closure) for each in arguments):
            code.attributes.add("alwaysinline")
        return function

    def _bind(self, function: Function, arguments: list[Value]) -> None:
        """Take on the callee's effects, and meet its needs."""
        regions = {}
        integers = {}
        for parameter, argument in zip(values_in(function.parameters), arguments, strict=True):
            if isinstance(parameter, View) and isinstance(argument, View):
                root = argument.region.root
                regions[parameter.region.root] = argument.region
                if root.is_parameter:
                    self.handed_on.append((root, function, parameter.region.root))
                elif root.is_local:
                    function.inline(parameter.region.root)
            elif parameter.linear.terms:
                integers[parameter.linear.terms[0][0]] = argument.linear
        self.effects.call(function.effects, regions, integers)
