"""The Python that runs while a kernel compiles. It runs once, so it must be pure, and its values constant."""

import math
import operator
from types import ModuleType

from .arrays import unrolled
from .errors import KernelError
from .kernels import Kernel
from .lanes import single_run

_SEQUENCES = {range, zip, enumerate, reversed, tuple}
_ARRANGING = {len, bool, operator.add, zip, enumerate, reversed, tuple}
"""These do not look at the items of a tuple."""
_PURE = {abs, int, float, min, max, sum, round, divmod, pow, unrolled, single_run, *_SEQUENCES, *_ARRANGING}
_OPERATORS = "sub mul truediv floordiv mod pow lshift rshift and_ neg not_ lt le gt ge eq ne"
_PURE |= {getattr(operator, name) for name in _OPERATORS.split()}
_PURE |= {each for name, each in vars(math).items() if callable(each) and not name.startswith("_")}

MISSING = object()


def is_literal(operand: object) -> bool:
    return operand is None or isinstance(operand, int | float | str)


def _is_constant(operand: object) -> bool:
    if isinstance(operand, tuple):
        return all(map(_is_constant, operand))
    return is_literal(operand) or isinstance(operand, Kernel | ModuleType) or callable(operand)


def constant(name: str, value: object) -> object:
    """The value of a name from outside the kernel."""
    if not _is_constant(value):
        raise KernelError(
            f"{name} is a {type(value).__name__}; a constant must be a number, a tuple or a function"
        )
    return value


def member(owner: object, name: str) -> object:
    """An attribute of a module, a class or a named tuple, or else MISSING."""
    if isinstance(owner, ModuleType):
        return vars(owner).get(name, MISSING)
    if isinstance(owner, type) or (isinstance(owner, tuple) and name in getattr(owner, "_fields", ())):
        return getattr(owner, name, MISSING)
    return MISSING


def evaluate(function: object, arguments: tuple[object, ...]) -> object:
    name = getattr(function, "__name__", type(function).__name__)
    if not callable(function) or function not in _PURE:
        raise KernelError(f"{name} is no kernel; mark it @kernel, or call it outside and name its result")
    if function not in _ARRANGING and not _is_constant(arguments):
        raise KernelError(f"{name} takes only tuples whose items are known while compiling")
    result = function(*arguments)
    return tuple(result) if function in _SEQUENCES else result  # type: ignore
