"""YAML 1.2, in which 1e-7 is a number and `no` is a word, on PyYAML's fast parser."""

import re
from typing import Any

import yaml
from yaml.constructor import ConstructorError

from ..errors import SpecError
from .limits import Limits

_Base: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_TAG = "tag:yaml.org,2002:"
_SCALARS = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?\d++(?:_\d++)*+",
    "float": r"[-+]?((\d++\.?\d*+|\.\d++)([eE][-+]?\d++)?|\.(inf|Inf|INF))|\.(nan|NaN|NAN)",
    "merge": r"<<",
}
_MOST_DIRECTIVES = 100  # the parser compares each with all before it


class Loader(_Base):
    yaml_implicit_resolvers = {
        None: [(_TAG + tag, re.compile(rf"({pattern})\Z", re.ASCII)) for tag, pattern in _SCALARS.items()]
    }

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    problem = f"the key {key.value[:60]!r} appears twice; keep one"
                    raise ConstructorError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


# YAML 1.1 reads 010 as eight.
Loader.add_constructor(_TAG + "int", lambda loader, node: int(node.value))


def _measure(text: str, limits: Limits) -> None:
    """Refuse a document that is too deep or too large, before any of it is built."""
    if sum(text.count(f"{end}%TAG") for end in "\n\r\x85\u2028\u2029") > _MOST_DIRECTIVES:
        raise SpecError(("spec", "has too many %TAG lines; remove them"))
    sizes: dict[str | None, tuple[int, int]] = {}
    parents: list[tuple[str | None, int, int]] = []
    total = 0
    letters = 0
    most_letters = max(limits.body_bytes, 2 * len(text))
    for event in yaml.parse(text, Loader):
        if isinstance(event, yaml.ScalarEvent):
            total, letters = total + 1, letters + len(event.value) + len(event.tag or "")
            sizes[event.anchor] = 1, len(event.value)
        elif isinstance(event, yaml.AliasEvent):
            values, length = sizes.get(event.anchor, (1, 0))
            total, letters = total + values, letters + length
        elif isinstance(event, yaml.CollectionStartEvent):
            parents.append((event.anchor, total, letters))
            total, letters = total + 1, letters + len(event.tag or "")
            limits.enforce("depth", len(parents), "spec")
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, values, length = parents.pop()
            sizes[anchor] = total - values, letters - length
        if total > limits.values:
            limits.enforce("values", total, "spec")
        if letters > most_letters:
            limits.enforce("body_bytes", letters, "spec", "repeat less text by aliases")


def load(text: str, limits: Limits) -> Any:
    _measure(text, limits)
    return yaml.load(text, Loader)
