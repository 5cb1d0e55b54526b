"""What each operator and built-in function means inside a kernel, by the types of its arguments."""

from collections import defaultdict
from collections.abc import Callable
from functools import cache
from typing import Any, TypeAlias

from .errors import KernelError
from .instructions import Code
from .kinds import Kind

# A rule maps argument types to the result type and a function that emits the code, or to None.
# A function without a result stores in the arrays that it is given; any other only reads them.
Meaning: TypeAlias = tuple[Kind | tuple[Kind, ...] | None, Callable[..., Code]]
Rule: TypeAlias = Callable[..., Meaning | None]
Pattern: TypeAlias = tuple[type | tuple[type, ...], ...]
"""For each argument, the classes of type that it may have."""

_RULES: dict[object, list[tuple[Pattern, Rule]]] = defaultdict(list)


def implements(function: object, *patterns: Pattern) -> Callable[[Rule], Rule]:
    """Give `function` a meaning in kernels for arguments whose type classes match a pattern."""

    def register(rule: Rule) -> Rule:
        _RULES[function] += [(pattern, rule) for pattern in patterns]
        return rule

    return register


@cache
def meaning(function: object, *kinds: Kind) -> Meaning:
    for pattern, rule in _RULES.get(function, ()):
        if len(pattern) == len(kinds) and all(map(isinstance, kinds, pattern)) and (found := rule(*kinds)):
            return found
    name = getattr(function, "__name__", function)
    advice = "" if function in _RULES else "; if it is your own function, mark it @kernel"
    raise KernelError(f"{name}({', '.join(map(str, kinds))}) is not defined{advice}")


def builtin(name: str) -> Any:
    """Return a function that has no body but the one `implements` gives it."""

    def function(*arguments: object) -> None:
        raise TypeError(f"{name} runs only inside a kernel")

    function.__name__ = function.__qualname__ = name
    vars(function)["is_builtin"] = True
    return function
