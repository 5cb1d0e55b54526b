"""Everything that a spec can name, with its options."""

import inspect
from functools import cache
from typing import Any

from ..diagnostics import VARIABLES
from ..filters import AnyFilter
from ..models import AnyModel
from ..observing.distributions import Distribution
from ..observing.observations import Operator
from ..schema.messages import sections_in, tag_of
from .schema import Spec


def _entries(union: Any) -> list[dict[str, Any]]:
    return [
        {
            "name": tag_of(section),
            "description": inspect.cleandoc(section.__doc__ or ""),
            "schema": section.model_json_schema(),
        }
        for section in sections_in(union)
    ]


@cache
def catalog() -> dict[str, list[dict[str, Any]]]:
    variables = [
        {"name": name, "description": each.description, "dimensions": ["point", "member", *each.dims]}
        for name, each in VARIABLES.items()
    ]
    unions = {"models": AnyModel, "operators": Operator, "distributions": Distribution, "filters": AnyFilter}
    return {name: _entries(union) for name, union in unions.items()} | {"variables": variables}


@cache
def spec_schema() -> dict[str, Any]:
    """No key is required, since a sweep, a case or a search may supply it."""
    schema = Spec.model_json_schema()
    for part in (schema, *schema["$defs"].values()):
        part.pop("required", None)
        for key in part.get("properties", {}).values():
            if "oneOf" in key:  # a section that leaves out its name fits several
                key["anyOf"] = key.pop("oneOf")
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}
