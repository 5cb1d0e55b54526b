"""What a preset is made of."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ..overrides import override

Document = dict[str, Any]


class Preset(NamedTuple):
    description: str
    base: Document | Callable[[int], Document]
    """A function of the seed, if the spec holds random matrices."""
    changes: Document = {}

    def spec(self, seed: int) -> Document:
        base = self.base(seed) if callable(self.base) else self.base
        return override(base, self.changes | {"ensemble.seed": seed})


def components(*indices: int) -> Document:
    return {"kind": "components", "indices": list(indices)}
