"""Kernels without loops or branches, compiled by running them once on stand-ins that emit the code.

numba's analysis of a function takes milliseconds for each operation, and more in a long one. Generated
code may hold tens of thousands.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partialmethod
from typing import Any

from numba.core import types

from .lanes import builtin, implements


class _Emitter:
    def __init__(self, context: Any, builder: Any) -> None:
        self.context, self.builder = context, builder
        self._resolved = cache(self._resolve)

    def _resolve(self, function: object, *kinds: Any) -> tuple[Any, Any]:
        typing = self.context.typing_context
        callee = typing.resolve_value_type(function)
        signature = callee.get_call_type(typing, kinds, {})
        return signature, self.context.get_function(callee, signature)

    def _traced(self, operand: "Traced | float") -> "Traced":
        if isinstance(operand, Traced):
            return operand
        kind = types.intp if isinstance(operand, int) else types.float64
        return Traced(self, kind, self.context.get_constant(kind, operand))

    def call(self, function: object, *operands: "Traced | float") -> "Traced":
        given = [self._traced(operand) for operand in operands]
        signature, emit = self._resolved(function, *(each.kind for each in given))
        return Traced(self, signature.return_type, emit(self.builder, [each.value for each in given]))


@dataclass
class Traced:
    """Stands in for a number, an array or a record."""

    emitter: _Emitter
    kind: Any
    value: Any

    def _apply(self, function: object, *others: "Traced | float") -> "Traced":
        return self.emitter.call(function, self, *others)

    def _reflect(self, function: object, other: float) -> "Traced":
        return self.emitter.call(function, other, self)

    __add__, __radd__ = partialmethod(_apply, operator.add), partialmethod(_reflect, operator.add)
    __sub__, __rsub__ = partialmethod(_apply, operator.sub), partialmethod(_reflect, operator.sub)
    __mul__, __rmul__ = partialmethod(_apply, operator.mul), partialmethod(_reflect, operator.mul)
    __neg__ = partialmethod(_apply, operator.neg)
    __getitem__ = partialmethod(_apply, operator.getitem)
    __setitem__ = partialmethod(_apply, operator.setitem)

    def __len__(self) -> int:
        return self.kind.shape[0]

    def __getattr__(self, name: str) -> "Traced":
        context, builder = self.emitter.context, self.emitter.builder
        value = context.get_getattr(self.kind, name)(context, builder, self.kind, self.value, name)
        return Traced(self.emitter, context.typing_context.resolve_getattr(self.kind, name), value)


def traced(make: Callable[[Callable[..., Traced]], Callable[..., None]], count: int) -> Callable[..., None]:
    """A function of `count` arguments that kernels can call. Its code is emitted at each call.

    `make(call)` gives its body, which calls any other kernel as `call(kernel, *arguments)`.
    """
    stub = builtin("traced")

    @implements(stub, (types.Type,) * count)
    def _(*kinds: Any) -> Any:
        def emit(context: Any, builder: Any, *values: Any) -> None:
            emitter = _Emitter(context, builder)
            make(emitter.call)(*(Traced(emitter, *pair) for pair in zip(kinds, values, strict=True)))

        return types.none, emit

    return stub
