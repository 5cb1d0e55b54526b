"""Call the user's function, on numbers or on terms, and explain what goes wrong there."""

import functools
import inspect
import sysconfig
import traceback
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from numbers import Real
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from ...core.errors import InputError, TraceError
from .generators import Draws, Means
from .terms import LEAVES, Term, UntraceableError, traced
from .writing import in_order

_LIBRARIES = (
    str(Path(__file__).parent),
    *(str(Path(np.__file__).parents[1] / name) for name in ("numpy", "scipy")),
)
_LIBRARIES += (sysconfig.get_path("stdlib") + "/functools",)
DT = 0.37
"""The step at which a map's trace is checked."""
_OF_A_MAP = ("dt", "rng")
_TIMES = ("t", "time", "tau", "")
_OTHERWISE = "or use twinrun.stepper, which takes any function"
_REMEDIES = {
    "branch": "it branches on the state, the time or a parameter; use np.where, np.maximum or np.clip",
    "count": "it uses the state or a parameter as an index or a count; use np.where",
    "convert": "it needs the state as a plain float, as math.sin, float(), compiled code and arrays of "
    "floats do; use NumPy's functions, such as np.sin, and np.zeros_like(x) for a result",
}


def keyword_defaults(
    function: Callable[..., Any], skipped: int, given: Mapping[str, Any] | None, offered: Sequence[str] = ()
) -> dict[str, Any]:
    """Of the arguments after the first few, with the `given` values in place of theirs. Those that are
    `offered` need none."""
    if not callable(function):
        raise InputError(f"expected a function, not a {type(function).__name__}")
    try:
        rest = list(inspect.signature(function).parameters.values())[skipped:]
    except ValueError:  # a compiled function may not tell
        return dict(given or {})
    named = [each for each in rest if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)]
    values = {each.name: each.default for each in named} | dict(given or {})
    if not any(each.kind is each.VAR_KEYWORD for each in rest):
        for name in values.keys() - {each.name for each in named}:
            raise InputError(f"parameters has {name}, which is no argument of {name_of(function)}")
    if missing := [
        name for name, value in values.items() if value is inspect.Parameter.empty and name not in offered
    ]:
        remedy = (
            "only a map draws, so set discrete=True"
            if missing[0] == "rng"
            else "give it a default, or put it in parameters"
        )
        raise InputError(f"{name_of(function)} has no value for {missing[0]}; {remedy}")
    return values


def is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and bool(np.isfinite(float(value)))


def name_of(function: Callable[..., Any]) -> str:
    return getattr(getattr(function, "func", function), "__name__", type(function).__name__)


def _holding_terms(make: Callable[..., Any], always: bool) -> Callable[..., Any]:
    """So that `np.zeros(3)` can be filled in, and `np.asarray(x, dtype=float)` does no harm."""

    def made(*arguments: Any, **options: Any) -> Any:
        if not always:
            array = np.array(arguments[0], object, copy=True if make is np.array else None)
            has_terms = any(isinstance(each, Term) for each in array.flat)
            return traced(array) if has_terms else make(*arguments, **options)
        array = np.zeros(*arguments, **options) if make is np.empty else make(*arguments, **options)
        return traced(array) if array.dtype.kind in "fO" else array

    return made


_STAND_INS = {make: _holding_terms(make, True) for make in (np.zeros, np.ones, np.empty, np.full)}
_STAND_INS |= {make: _holding_terms(make, False) for make in (np.array, np.asarray, np.asanyarray)}


class _NumPy(ModuleType):
    def __getattr__(self, name: str) -> Any:
        return _stand_in(getattr(np, name), {})


def own_methods(owner: Any) -> dict[str, FunctionType]:
    """Those that the user wrote."""
    members = (
        {}
        if isinstance(owner, type)
        else {k: v for cls in type(owner).__mro__[::-1] for k, v in vars(cls).items()}
    )
    return {name: each for name, each in members.items() if is_users(each)}


def is_users(value: Any) -> bool:
    """Whether it is a Python function from outside the installed packages."""
    file = value.__code__.co_filename if isinstance(value, FunctionType) else "-packages"
    return "-packages" not in file and not file.startswith((sysconfig.get_path("stdlib"), "<frozen"))


def _twin(owner: Any, made: dict[int, Any]) -> Any:
    """An object with the same attributes, whose methods are stand-ins."""
    is_new = id(owner) not in made
    made.setdefault(id(owner), owner)
    if is_new and own_methods(owner) and hasattr(owner, "__dict__") and not hasattr(owner, "__slots__"):
        with suppress(TypeError):
            methods = {name: _stand_in(each, made) for name, each in own_methods(owner).items()}
            twin = object.__new__(type(type(owner).__name__, (type(owner),), methods))
            vars(twin).update(vars(owner))
            made[id(owner)] = twin
    return made[id(owner)]


def _stand_in(value: Any, made: dict[int, Any]) -> Any:
    """A function of the user's becomes a copy that sees a NumPy whose new arrays can hold terms."""
    if value is np:
        return _NumPy("numpy")
    if any(value is each for each in _STAND_INS):
        return _STAND_INS[value]
    if isinstance(value, functools.partial):
        return functools.partial(_stand_in(value.func, made), *value.args, **value.keywords)
    if inspect.ismethod(value):
        return functools.partial(_stand_in(value.__func__, made), _twin(value.__self__, made))
    if callable(value) and own_methods(value).get("__call__"):
        return _twin(value, made)
    if type(value).__module__.startswith("numba.") and hasattr(value, "py_func"):
        return _stand_in(vars(value)["py_func"], made)
    if not isinstance(value, FunctionType) or value.__code__.co_filename.startswith(_LIBRARIES):
        return value
    if id(value) not in made:
        names = dict(value.__globals__)
        made[id(value)] = FunctionType(value.__code__, names, None, value.__defaults__, value.__closure__)
        made[id(value)].__kwdefaults__ = value.__kwdefaults__
        names |= {name: _stand_in(names[name], made) for name in used_names(value.__code__) if name in names}
    return made[id(value)]


def used_names(code: Any) -> list[str]:
    inner = (name for each in code.co_consts if inspect.iscode(each) for name in used_names(each))
    return [*code.co_names, *inner]


class Subject:
    """A function of the time and the state. It may also take the state alone, or the state first."""

    def __init__(
        self, function: Callable[..., Any], parameters: Mapping[str, Any] | None, is_map: bool = False
    ) -> None:
        self.function = function
        offered = _OF_A_MAP if is_map else ()
        self.name = name_of(function)
        try:
            first = [*inspect.signature(function).parameters.values()][:2]
        except (TypeError, ValueError):
            first = []
        first = first[:1] + [each for each in first[1:] if each.name not in offered]
        names = [
            each.name for each in first if each.default is each.empty and each.kind is not each.VAR_KEYWORD
        ]
        is_open = not first or any(each.kind is each.VAR_POSITIONAL for each in first)
        is_time = [each.name.strip("_").lower() in _TIMES for each in first]
        self._dim = 0
        self._is_unclear = len(names) == 2 and not any(is_time)
        if (
            is_time == [False, True]
            and (len(names) == 2 or first[1].name in ("t", "time"))
            and first[1].name not in (parameters or {})
        ):
            self.order = "xt"
        else:
            self.order = "tx" if is_open or (len(names) == 2 and names[1] not in (parameters or {})) else "x"
        values = keyword_defaults(function, len(self.order), parameters, offered)
        unset = [name for name, value in values.items() if value is None or value is inspect.Parameter.empty]
        self._asked = [name for name in offered if name in unset]
        values = {name: value for name, value in values.items() if name not in self._asked}
        self.parameters: dict[str, Any] = {name: value for name, value in values.items() if is_number(value)}
        self._constants = {name: value for name, value in values.items() if name not in self.parameters}

    def _call(self, function: Callable[..., Any], t: Any, x: Any, values: Mapping[str, Any]) -> Any:
        offered = {"dt": Term("dt"), "rng": Draws()} if isinstance(t, Term) else {"dt": DT, "rng": Means()}
        asked = {name: offered[name] for name in self._asked}
        return function(
            *({"t": t, "x": x}[each] for each in self.order), **self._constants, **values, **asked
        )

    def __call__(self, t: float, x: Any, values: Mapping[str, float]) -> Any:
        return self._call(self.function, t, x, values)

    def traced(self, dim: int) -> Any:
        """A parameter whose default is an integer, and which counts something, stays a constant."""
        self._dim = dim
        while True:
            state = traced([Term("state", n) for n in range(dim)])
            values = {name: Term("parameter", name) for name in self.parameters}
            try:
                return self._call(_stand_in(self.function, {}), Term("time"), state, values)
            except Exception as error:
                if not (counts := self._counts(error)):
                    raise self._explained(error, dim) from None
                self._constants |= {name: self.parameters.pop(name) for name in counts}

    def check_order(self, operations: set[str]) -> None:
        """Of its trace. With one component, or if the state seems unused, the arguments may be swapped."""
        if (
            self._is_unclear
            and self.order == "tx"
            and "time" in operations
            and (self._dim == 1 or "state" not in operations)
        ):
            raise TraceError(
                f"cannot tell which argument of {self.name} is the time; name it t, and give "
                "parameters defaults"
            )

    def _counts(self, error: Exception) -> list[str]:
        """The integer parameters that may have caused this. If the error does not say, one that its line
        names."""
        whole = [name for name, value in self.parameters.items() if isinstance(value, int | np.integer)]
        untraceable = error if isinstance(error, UntraceableError) else error.__cause__
        if isinstance(untraceable, UntraceableError) and isinstance(term := untraceable.args[1], Term):
            leaves = {
                (each.operation, *each.operands) for each in in_order([term]) if each.operation in LEAVES
            }
            return [name for _, name in leaves] if leaves <= {("parameter", name) for name in whole} else []
        frames = traceback.extract_tb(error.__traceback__)
        return [
            name
            for name in whole
            if any(name in _words(frame.line or "") for frame in frames if _is_own(frame))
        ][:1]

    def _explained(self, error: Exception, dim: int) -> TraceError:
        own = [frame for frame in traceback.extract_tb(error.__traceback__) if _is_own(frame)]
        place = f", line {own[-1].lineno} of {Path(own[-1].filename).name}" if own else ""
        line = f"\n    {own[-1].line}" if own and own[-1].line else ""
        untraceable = error if isinstance(error, UntraceableError) else error.__cause__
        if isinstance(untraceable, UntraceableError):
            lacking = f"the equations have no {untraceable.args[0]}; write it with simpler functions"
            remedy = f"{_REMEDIES.get(untraceable.args[0], lacking)}, {_OTHERWISE}"
        elif failure := self._failure(dim):
            remedy = f"it fails on {dim} plain numbers too, with {failure}; check dim, and the order (t, x)"
        else:
            remedy = (
                f"it calls code that takes only plain numbers ({str(error)[:100]}); write that part "
                f"with NumPy's arithmetic, {_OTHERWISE}"
            )
        return TraceError(f"cannot trace {self.name}{place}:{line}\n{remedy}")

    def _failure(self, dim: int) -> str | None:
        try:
            self(0.0, 1 + np.random.default_rng(0).random(dim), self.parameters)
        except Exception as error:
            return f"{type(error).__name__}: {error}"
        return None


def _is_own(frame: traceback.FrameSummary) -> bool:
    return not frame.filename.startswith(_LIBRARIES)


def _words(line: str) -> list[str]:
    return "".join(letter if letter.isalnum() or letter == "_" else " " for letter in line).split()
