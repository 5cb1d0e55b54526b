"""A spec as text."""

import json
from typing import Any

import yaml

from .limits import NONE
from .reading import parse


def as_text(spec: dict[str, Any], as_json: bool = False) -> str:
    """YAML. That includes JSON, which serves where the older YAML that is written would be read otherwise."""
    text = yaml.safe_dump(spec, sort_keys=False, allow_unicode=True, default_flow_style=None)
    return text if not as_json and parse(text, "yaml", NONE) == spec else json.dumps(spec, indent=2) + "\n"
