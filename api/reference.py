"""Routes that say what a spec can hold."""

from typing import Any, NotRequired

from fastapi import APIRouter
from typing_extensions import TypedDict

from ..core.spec import presets as shipped
from ..core.spec.catalog import catalog as entries

router = APIRouter(prefix="/v1", tags=["reference"])


class Preset(TypedDict):
    name: str
    description: str
    spec: dict[str, Any]


class Entry(TypedDict):
    name: str
    description: str
    schema: NotRequired[dict[str, Any]]
    dimensions: NotRequired[list[str]]


class Catalog(TypedDict):
    models: list[Entry]
    operators: list[Entry]
    filters: list[Entry]
    variables: list[Entry]


@router.get("/presets")
def presets() -> list[Preset]:
    """Ready-made specs."""
    return [
        {"name": name, "description": text, "spec": shipped.preset(name)}
        for name, text in shipped.DESCRIPTIONS.items()
    ]


@router.get("/catalog", response_model=Catalog)
def catalog() -> Any:
    """Models, operators and filters with the JSON Schema of their options, and the variables to save."""
    return entries()
