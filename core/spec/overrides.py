"""Dotted overrides, as in `sweep`, `cases` and `--set`."""

import re
from collections.abc import Mapping
from typing import Any

from ..engine.sections import Sections
from ..errors import SpecError
from ..schema.messages import TAGS, sections_in, tag_of
from ..schema.section import Section


def options(annotation: Any, node: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of the section that `node` is, or none if that cannot be told."""
    sections: list[type[Section]] = list(sections_in(annotation))
    if len(sections) > 1:
        sections = [s for s in sections if any(node.get(tag) == tag_of(s) for tag in TAGS)]
    return {name: field.annotation for s in sections[:1] for name, field in s.model_fields.items()}


def _set(node: Any, annotation: Any, keys: list[str], value: Any, path: str) -> Any:
    if not keys:
        return value
    if node is None:
        node = {}
    if isinstance(node, list) and keys[0].isdecimal():
        if (n := int(keys[0])) >= len(node):
            raise SpecError((path, f"the list has no entry {n}; it has {len(node)}, counted from 0"))
        return [*node[:n], _set(node[n], annotation, keys[1:], value, path), *node[n + 1 :]]
    if not isinstance(node, dict):
        parent = path.rsplit(".", len(keys))[0]
        raise SpecError((path, f"{parent} has no keys; set {parent} as a whole"))
    key = keys[0]
    retagging = keys[-1] in TAGS
    before = options(annotation, node) if retagging else {}
    changed = {**node, key: _set(node.get(key), before.get(key), keys[1:], value, path)}
    if key not in TAGS:
        return changed
    after = options(annotation, changed)
    # Choosing another filter, say, drops the options that only the former one has.
    return {name: item for name, item in changed.items() if name in after or name not in before or not after}


def _ranges(document: dict[str, Any]) -> dict[str, Any]:
    over = search.get("over") if isinstance(search := document.get("search"), dict) else None
    return over if isinstance(over, dict) else {}


def keys_of(document: dict[str, Any], path: str) -> list[str]:
    """The keys of `sweep`, of `search.over` and of a case are dotted themselves, and a case's name may be."""
    head, _, rest = path.partition(".")
    if head == "sweep" and rest:
        return [head, rest]
    if path.startswith("search.over."):
        searched, _, last = (rest := path.removeprefix("search.over.")).rpartition(".")
        return ["search", "over", *([searched, last] if searched in _ranges(document) else [rest])]
    if head == "cases" and isinstance(cases := document.get("cases"), dict):
        for name in sorted(cases, key=len, reverse=True):
            if rest == name or rest.startswith(f"{name}."):
                return [head, name, *filter(None, [rest[len(name) + 1 :]])]
    return re.sub(r"\[(\d+)\]", r".\1", path).split(".") if "[" in path else path.split(".")


def override(document: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `document` with the changes. Whole sections are set before the keys inside them."""
    for path in sorted(changes, key=lambda path: path.count(".")):
        keys = keys_of(document, path)
        if len(keys) > 8 or not all(keys):
            raise SpecError((path[:100], "is not a path; write it like filter.gain"))
        document = _set(document, Sections, keys, changes[path], path)
    return document


def check_effect(document: dict[str, Any], path: str) -> None:
    """Refuse a change to the base setting that every point would undo."""

    def undoing(paths: Any) -> list[str]:
        return (
            [each for each in paths if f"{path}.".startswith(f"{each}.")] if isinstance(paths, dict) else []
        )

    for swept in undoing(document.get("sweep")):
        raise SpecError((path, f"would have no effect, since it is swept; set sweep.{swept} to a list"))
    if isinstance(cases := document.get("cases"), dict) and cases and all(map(undoing, cases.values())):
        remedy = f"set it in a case, as cases.{next(iter(cases))[:60]}.{path}"
        raise SpecError((path, f"would have no effect, since every case replaces it; {remedy}"))
