"""The docstrings of a section's keys, which are read only for a schema or the manual.

Pydantic would read them as each class is made, which adds half a second to every command.
"""

import ast
import inspect
import itertools
import sys
from collections.abc import Iterator
from functools import cache

from pydantic import BaseModel, GetJsonSchemaHandler
from pydantic.json_schema import JsonSchemaValue
from pydantic_core import CoreSchema


@cache
def _classes(module: str) -> dict[str, ast.ClassDef]:
    try:
        source = inspect.getsource(sys.modules[module])
    except (OSError, TypeError):  # it was typed at a prompt
        return {}
    return {node.name: node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.ClassDef)}


def _docstrings(statements: list[ast.stmt]) -> Iterator[tuple[str, str]]:
    """Each key that the statements declare, with the text below it, which may be empty."""
    for statement, following in itertools.zip_longest(statements, statements[1:]):
        if isinstance(statement, ast.AnnAssign) and isinstance(statement.target, ast.Name):
            match following:
                case ast.Expr(ast.Constant(str(text))):
                    yield statement.target.id, inspect.cleandoc(text)
                case _:
                    yield statement.target.id, ""


def descriptions(section: type[BaseModel]) -> dict[str, str]:
    """Of each key, from the nearest class that declares it."""
    found: dict[str, str] = {}
    for base in reversed(section.__mro__[: section.__mro__.index(BaseModel)]):
        if definition := _classes(base.__module__).get(base.__name__):
            found.update(_docstrings(definition.body))
    return {key: found.get(key, "") for key in section.model_fields}


class Described(BaseModel):
    """A model whose JSON schema has the docstrings of its keys."""

    @classmethod
    def __get_pydantic_json_schema__(
        cls, core: CoreSchema, handler: GetJsonSchemaHandler, /
    ) -> JsonSchemaValue:
        schema = handler(core)
        keys = handler.resolve_ref_schema(schema).get("properties", {})
        for key, text in descriptions(cls).items():
            name = cls.model_fields[key].alias or key
            if text and name in keys:
                keys[name]["description"] = text
        return schema
