"""Ready-made specs, named after the paper and figure that each reproduces."""

from typing import Any

from ...errors import NotFoundError
from ...schema.section import suggestion
from ..reading import plain
from . import benchmarks, flows, frank2018, gurumoorthy2017, law2014, sakov, zhuk

_PRESETS = frank2018.PRESETS | law2014.PRESETS | gurumoorthy2017.PRESETS | zhuk.PRESETS | sakov.PRESETS
_PRESETS |= benchmarks.PRESETS | flows.PRESETS
DESCRIPTIONS = {name: each.description for name, each in _PRESETS.items()}


def preset(name: str, *, seed: int = 0) -> dict[str, Any]:
    """Return a ready-made spec, to run or to edit."""
    if name not in _PRESETS:
        raise NotFoundError(f"there is no preset {name[:100]!r}; {suggestion(name, _PRESETS)}")
    return plain({"name": name, **_PRESETS[name].spec(seed)})
