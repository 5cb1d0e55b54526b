"""Read a spec from bytes, text or Python objects into plain JSON data."""

import codecs
import datetime
import json
import math
import re
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Literal, TypeGuard

from yaml import MarkedYAMLError, YAMLError

from ..errors import SpecError
from ..schema.messages import shown
from . import yaml12
from .limits import DEFAULT, Limits
from .screening import screen_json, screen_toml
from .yaml_errors import mistakes

Syntax = Literal["json", "yaml", "toml"]

PARTICLES = "filter.initial_particles"

_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def marked_encoding(data: bytes) -> str | None:
    """What a byte-order mark, or the zero beside an ASCII first letter, declares."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if not encoding and 0 in data[:2]:
        return "utf-16-le" if data[0] else "utf-16-be"
    return encoding


def decode(data: bytes) -> str:
    """A legacy code page is read as Windows' western one, unless the text shows that it is another."""
    encoding = marked_encoding(data)
    try:
        return data.decode(encoding or "utf-8").lstrip("\ufeff")
    except UnicodeDecodeError as error:
        if not encoding and not re.search(rb"[\x80-\xff]{3}|\xc3[\x80-\xbf]", data):
            return data.decode("cp1252", errors="replace")
        line = data.count(b"\n", 0, error.start) + 1
        raise SpecError(("", f"line {line} is not valid {error.encoding}; save the file as UTF-8")) from None


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise ValueError(f"the key {shown(key)} appears twice; keep one")
        found[key] = value
    return found


def screen(text: str, syntax: Syntax, limits: Limits) -> None:
    """Refuse, quickly and in little memory, what would take much of both to parse. YAML's loader does so."""
    if syntax != "yaml":
        (screen_json if syntax == "json" else screen_toml)(text, limits)


def parse(text: str, syntax: Syntax, limits: Limits = DEFAULT) -> Any:
    screen(text, syntax, limits)
    try:
        if syntax == "json":
            return json.loads(text, object_pairs_hook=_unique)
        return tomllib.loads(text) if syntax == "toml" else yaml12.load(text, limits)
    except SpecError:
        raise
    except MarkedYAMLError as error:
        if "nesting depth" in str(error.problem):
            raise SpecError(("spec", limits.refusal("depth"))) from None
        raise SpecError(*(("", f"not valid YAML: {each}") for each in mistakes(text, error))) from None
    except RecursionError:
        raise SpecError(("spec", limits.refusal("depth"))) from None
    except (ValueError, YAMLError, TypeError, LookupError, AttributeError, OverflowError) as error:
        reason = str(error)  # the last four come from YAML tags on values that do not fit them
    raise SpecError(("", f"not valid {syntax.upper()}: {reason[:300]}"))


def read(path: Path, limits: Limits = DEFAULT) -> Any:
    """The syntax follows the file's ending; YAML, which includes JSON, is the default."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise SpecError(("", f"cannot read {path}: {error.strerror}")) from None
    syntaxes: dict[str, Syntax] = {".json": "json", ".toml": "toml"}
    return parse(decode(data), syntaxes.get(path.suffix.lower(), "yaml"), limits)


def _listed(value: Any, most: int) -> Any:
    """A number in single precision becomes the decimal that it was written as."""
    import numpy as np

    array = np.asarray(value)
    if array.size > most:
        return range(array.size)  # which is refused
    if array.dtype in (np.float16, np.float32):
        array = array.astype(str).astype(float)
    return (array.astype("datetime64[us]") if array.dtype.kind == "M" else array).tolist()


def plain(document: Any, limits: Limits = DEFAULT) -> Any:
    """A copy made only of JSON's types. Arrays of any library, tuples and ranges become lists."""
    budget = limits.values

    def copy(value: Any, path: tuple[Any, ...]) -> Any:
        nonlocal budget
        budget -= 1
        if hasattr(value, "__array__"):
            value = _listed(value, budget)
        if budget < 0:
            message = limits.refusal("values")
            path = ()
        elif len(path) > limits.depth:
            message = limits.refusal("depth")
        elif isinstance(value, float) and not math.isfinite(value):
            message = f"is {value}; give a finite number"
        elif isinstance(value, int) and value.bit_length() > 1000:
            message = "is too large a number"
        elif isinstance(value, str) and value.encode(errors="replace").decode() != value:
            message = "is not valid Unicode; remove the unpaired surrogate"
        elif value is None or isinstance(value, int | float | str):
            return value
        elif isinstance(value, datetime.date):
            return value.isoformat()
        elif isinstance(value, Path):
            return str(value)
        elif isinstance(value, Mapping):
            return {(name := copy(str(key), path)): copy(item, (*path, name)) for key, item in value.items()}
        elif isinstance(value, list | tuple | range):
            return [copy(item, (*path, n)) for n, item in enumerate(value)]
        elif callable(value):
            message = (
                "is a function; give it to twinrun.model, operator, stepper or analysis, and use what "
                "that returns"
            )
        else:
            message = f"is a {type(value).__name__}; give a number, text, a list or a mapping"
        raise SpecError((".".join(map(str, path)) or "spec", message))

    return copy(document, ())


def naming_files(document: Any) -> list[dict[str, Any]]:
    """The sections that have `data`, of a spec that is yet to be checked."""
    sections = map(document.get, ("observations", "inputs")) if isinstance(document, dict) else ()
    return [
        each
        for each in sections
        if isinstance(each, dict) and isinstance(each.get("data"), str) and each["data"]
    ]


def changing_particles(document: Any, change: Callable[[Any], Any]) -> Any:
    """A spec that is yet to be checked, or overrides of one, with each `initial_particles` changed.

    They may be in the filter, in a case or in the sweep.
    """

    def changed(node: Any, path: str, depth: int) -> Any:
        if path in ("sweep.filter", f"sweep.{PARTICLES}") and isinstance(node, list | tuple):
            return [changed(each, path.removeprefix("sweep."), depth) for each in node]
        if path.endswith(PARTICLES):
            return change(node)
        if isinstance(node, Mapping) and depth and path.partition(".")[0] in ("", "filter", "cases", "sweep"):
            return {key: changed(each, f"{path}.{key}".lstrip("."), depth - 1) for key, each in node.items()}
        return node

    return changed(document, "", 4)


def is_file_name(particles: object) -> TypeGuard[str]:
    return isinstance(particles, str) and particles != "climate"


def has_particle_files(document: Any) -> bool:
    found: list[object] = []
    changing_particles(document, found.append)
    return any(map(is_file_name, found))
