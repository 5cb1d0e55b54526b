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
