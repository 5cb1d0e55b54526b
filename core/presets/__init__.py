"""Ready-made specs, named after the paper and figure that each reproduces."""

from typing import Any

from ..errors import NotFoundError
from ..spec.reading import plain
from ..spec.section import suggestion
from . import frank2018

_PRESETS = frank2018.PRESETS
DESCRIPTIONS = {name: description for name, (description, _) in _PRESETS.items()}


def preset(name: str) -> dict[str, Any]:
    if name not in _PRESETS:
        raise NotFoundError(f"there is no preset {name[:100]!r}; {suggestion(name, _PRESETS)}")
    return plain({"name": name, **_PRESETS[name][1]})
