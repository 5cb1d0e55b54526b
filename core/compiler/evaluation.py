"""From the expressions of a kernel to operands."""

import ast
import operator

from .calls import Caller, Program
from .errors import KernelError
from .instructions import Builder
from .kernels import Kernel
from .operands import Closure, Method, Operand, Value
from .scope import Scope, assigned

_OPERATORS: dict[type, str] = {
    ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "truediv", ast.FloorDiv: "floordiv",
    ast.Mod: "mod", ast.MatMult: "matmul", ast.Pow: "pow", ast.LShift: "lshift", ast.RShift: "rshift",
    ast.BitAnd: "and_", ast.USub: "neg",
    ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge", ast.Eq: "eq", ast.NotEq: "ne",
}  # fmt: skip


def bound(name: str, parameters: ast.arguments, arguments: tuple[Operand, ...]) -> dict[str, Operand]:
    """The argument for each parameter of a kernel or a lambda."""
    if parameters.defaults or parameters.kwonlyargs or parameters.vararg or parameters.kwarg:
        raise KernelError("a kernel's parameters go by position, without defaults or stars")
    names = [each.arg for each in parameters.posonlyargs + parameters.args]
    if len(names) != len(arguments):
        raise KernelError(f"{name} takes {len(names)} arguments, and is given {len(arguments)}")
    return dict(zip(names, arguments, strict=True))


class Evaluator(Caller):
    def __init__(
        self, builder: Builder, program: Program, kernel: Kernel, values: dict[str, Operand]
    ) -> None:
        super().__init__(builder, program)
        self.scope = Scope(self, kernel, values, assigned(kernel.tree))

    def visit(self, node: ast.AST) -> Operand:
        if not (method := getattr(self, f"_{type(node).__name__}", None)):
            raise KernelError(f"a kernel has no {type(node).__name__}")
        return method(node)

    def test(self, node: ast.expr) -> Value | bool:
        """An expression of which only the truth counts, so that its parts need no common type."""
        return (
            self._BoolOp(node, as_test=True) if isinstance(node, ast.BoolOp) else self.truth(self.visit(node))
        )

    def operate(self, operation: ast.AST, *operands: Operand) -> Operand:
        if type(operation) not in _OPERATORS:
            raise KernelError(f"a kernel has no operator {type(operation).__name__}")
        return self.call(getattr(operator, _OPERATORS[type(operation)]), *operands)

    def _Constant(self, node: ast.Constant) -> Operand:
        return node.value

    def _Name(self, node: ast.Name) -> Operand:
        return self.scope.get(node.id)

    def _Tuple(self, node: ast.Tuple) -> Operand:
        return tuple(map(self.visit, node.elts))

    def _Slice(self, node: ast.Slice) -> Operand:
        if node.lower or node.upper or node.step:
            raise KernelError("the only slice is [:]; see corner and block")
        return slice(None)

    def _Attribute(self, node: ast.Attribute) -> Operand:
        return self.attribute(self.visit(node.value), node.attr)

    def _Subscript(self, node: ast.Subscript) -> Operand:
        return self.item(self.visit(node.value), self.visit(node.slice))

    def _Call(self, node: ast.Call) -> Operand:
        if node.keywords:
            raise KernelError("a kernel's arguments go by position")
        function = self.visit(node.func)
        takes_lambdas = isinstance(function, Kernel | Method)
        arguments = tuple(
            self._closure(each) if takes_lambdas and isinstance(each, ast.Lambda) else self.visit(each)
            for each in node.args
        )
        if not isinstance(function, Closure):
            return self.call(function, *arguments)
        outer = self.scope
        values = dict(zip(function.names, function.captured, strict=True))
        self.scope = Scope(
            self, function.kernel, values | bound("the lambda", function.node.args, arguments), set()
        )
        result = self.visit(function.node.body)
        self.scope = outer
        return result

    def _Lambda(self, node: ast.Lambda) -> Operand:
        """Anywhere else, the names that it uses might change before it is called."""
        raise KernelError("a lambda may only be written as the argument of a kernel")

    def _closure(self, node: ast.Lambda) -> Closure:
        used = {each.id for each in ast.walk(node.body) if isinstance(each, ast.Name)}
        names = tuple(sorted(used & self.scope.own - {each.arg for each in node.args.args}))
        return Closure(node, self.scope.kernel, names, tuple(map(self.scope.get, names)))

    def _BinOp(self, node: ast.BinOp) -> Operand:
        chain = [node]
        first = node.left
        while isinstance(first, ast.BinOp):  # a long sum would be too deep for recursion
            chain.append(first)
            first = first.left
        result = self.visit(first)
        for link in reversed(chain):
            result = self.operate(link.op, result, self.visit(link.right))
        return result

    def _UnaryOp(self, node: ast.UnaryOp) -> Operand:
        if isinstance(node.op, ast.Not):
            return self.call(operator.not_, self.test(node.operand))
        return self.operate(node.op, self.visit(node.operand))

    def _Compare(self, node: ast.Compare) -> Operand:
        if len(node.ops) > 1:
            raise KernelError("a comparison has two sides; join several with & or and")
        return self.operate(node.ops[0], self.visit(node.left), self.visit(node.comparators[0]))

    def _BoolOp(self, node: ast.BoolOp, as_test: bool = False, first: int = 0) -> Operand:
        operand = (self.test if as_test else self.visit)(node.values[first])
        if first + 1 == len(node.values):
            return operand
        is_and = isinstance(node.op, ast.And)
        arms = (lambda: self._BoolOp(node, as_test, first + 1)), (lambda: not is_and if as_test else operand)
        return self.choose(self.truth(operand), *(arms if is_and else arms[::-1]))

    def _IfExp(self, node: ast.IfExp) -> Operand:
        return self.choose(
            self.test(node.test), lambda: self.visit(node.body), lambda: self.visit(node.orelse)
        )
