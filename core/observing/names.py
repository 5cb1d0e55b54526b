"""The names of columns, as people write them."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Sequence

from ..errors import SpecError

# x[0] is an entry of x, whereas x [1] has a unit.
_UNIT = re.compile(r"(?<=.)(?![(\[]\d+[)\]]$)(?: ?[(\[{].*[)\]}]| / .+)$")


def bare(name: str) -> str:
    """Without its unit."""
    return _UNIT.sub("", name[:200].strip())


def _plain(name: str) -> str:
    return re.sub(r"[\s_.-]+", "_", bare(name).casefold())


_SPELLINGS: tuple[Callable[[str], str], ...] = (str, str.casefold, bare, _plain)


class Names:
    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._places: dict[Callable[[str], str], dict[str, list[int]]] = {}

    def _spelt(self, spelling: Callable[[str], str]) -> dict[str, list[int]]:
        if spelling not in self._places:
            places = defaultdict(list)
            for n, name in enumerate(self._names):
                places[spelling(name)].append(n)
            self._places[spelling] = places
        return self._places[spelling]

    def find(self, name: str) -> int | None:
        """By the strictest spelling that finds any. A name that has a unit must have the right one."""
        for spelling in _SPELLINGS if bare(name) == name.strip() else _SPELLINGS[:2]:
            found = self._spelt(spelling).get(spelling(name), [])
            if len(found) > 1:
                same = listed([self._names[n] for n in found])
                message = f"has {len(found)} columns named {name!r} ({same})"
                raise SpecError(
                    ("observations.data", f"{message}; give the full name, or rename all but one")
                )
            if found:
                return found[0]
        return None


def likeness(label: str) -> str:
    """The same for labels that differ only as typing makes them differ."""
    return re.sub(r"[\s_.]+", " ", unicodedata.normalize("NFKC", label).casefold()).strip()


def listed(names: Sequence[str]) -> str:
    return ", ".join(name[:40] for name in names[:12]) + (", ..." if len(names) > 12 else "")
