"""From the syntax tree of a kernel to LLVM code, in one pass.

The translator is built in layers, each a subclass of the one before: `operations.py`, `places.py`,
`calls.py`, `evaluation.py`, `statements.py` and `loops.py`.
"""

import ast

from .calls import Function, Program
from .errors import KernelError, RefusedError
from .loops import Loops
from .operands import values_in
from .scope import statements_in


def translate(program: Program, function: Function) -> None:
    kernel = function.kernel
    tree = function.kernel.tree
    body = Loops(program, function)
    if not any(isinstance(each, ast.Return) and each is not tree.body[-1] for each in statements_in(tree)):
        parameters = values_in(function.parameters)
        body.effects.certain = frozenset(symbol for each in parameters for symbol, _ in each.linear.terms)
    # The first block holds only variables: behind a call that is inlined, they would stay in memory.
    body.builder.branch(second := function.code.append_basic_block())
    body.builder.position_at_end(second)
    body.run(tree.body)
    if not body.has_left:
        try:
            body.leave(None)
        except KernelError as error:
            raise RefusedError.at(kernel.location(tree), error) from None
