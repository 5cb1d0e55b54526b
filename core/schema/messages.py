"""Turn pydantic's complaints into problems that name the field and the remedy."""

import json
from collections.abc import Iterator
from functools import cache
from typing import Any, get_args

from pydantic import ValidationError

from ..errors import SpecError
from .section import Section, suggestion

TAGS = ("name", "kind")
_NOUNS = {"dict": "a mapping of keys to values", "float": "a number", "int": "a whole number"}
_NOUNS |= {"model": _NOUNS["dict"], "list": "a list", "bool": "true or false", "string": "text"}


def sections_in(annotation: Any) -> Iterator[type[Section]]:
    """Every section that a value of this type could be."""
    if isinstance(annotation, type) and issubclass(annotation, Section):
        yield annotation
    for inner in get_args(annotation):
        yield from sections_in(inner)


@cache
def tag_of(section: type[Section]) -> str | None:
    """The `name` or `kind` that selects this section from among its alternatives."""
    fields = section.model_fields
    return next((fields[tag].default for tag in TAGS if tag in fields), None)


def _walk(annotation: Any, location: tuple[int | str, ...]) -> tuple[list[str], list[str]]:
    """The keys along `location`, less pydantic's union tags, and the keys allowed beside the last."""
    path: list[str] = []
    allowed: list[str] = []
    options = list(sections_in(annotation))
    for part in location:
        tagged = [option for option in options if tag_of(option) == part] if len(options) > 1 else []
        if tagged:
            options = tagged
        elif not str(part).startswith("<"):
            path.append(str(part))
            if isinstance(part, str) and len(options) == 1:
                fields = options[0].model_fields
                allowed = list(fields)
                options = list(sections_in(fields[part].annotation)) if part in fields else []
    return path, allowed


def shown(value: Any) -> str:
    text = json.dumps(value, ensure_ascii=False, default=str)
    return text if len(text) <= 60 else text[:57] + "..."


def _problem(error: Any, annotation: Any, prefix: list[str]) -> tuple[str, str]:
    path, allowed = _walk(annotation, error["loc"])
    kind = error["type"]
    context = error.get("ctx", {})
    given = error["input"]
    noun = _NOUNS.get(kind.partition("_")[0]) if kind.endswith("_type") else None
    if kind == "extra_forbidden":
        if (key := str(error["loc"][-1])).startswith("<"):  # it was taken for the tag of a union
            path.append(key)
        message = f"unknown key; {suggestion(path[-1], allowed)}"
        others = [str(tag_of(each)) for each in sections_in(annotation) if path[0] in each.model_fields]
        if len(path) == 1 and others:
            message = f"unknown key here; it is an option of {', '.join(others)}"
    elif kind == "missing":
        message = "is required; add it"
    elif kind.startswith("union_tag"):
        path.append(context["discriminator"].strip("'"))
        choices = context.get("expected_tags", "").replace("'", "").split(", ")
        known = "tag" in context
        message = (
            f"unknown {path[-1]} {shown(context['tag'])}; {suggestion(context['tag'], choices)}"
            if known
            else "is required; add it"
        )
    else:
        need = f"must be {noun}" if noun else error["msg"].removeprefix("Value error, ")
        message = f"{need.replace('Input should', 'must')}, not {shown(given)}"
        if kind == "too_short":
            message = "is empty; give at least one entry"
    return ".".join(prefix + path), message


def explained(error: ValidationError, annotation: Any, field: str = "") -> SpecError:
    """The error for a value of type `annotation` at `field`. Misspelt keys come first."""
    errors = sorted(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
    return SpecError(*(_problem(each, annotation, [field] if field else []) for each in errors[:20]))
