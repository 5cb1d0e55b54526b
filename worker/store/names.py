"""The names of a store's arrays, which are the names of folders too.

A swept or searched path is its array's name, unless some disk or URL could not hold it, or would take it for
another. Such an array has a name of its own, and the path as an attribute.
"""

import itertools
import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

PATH = "path"
"""The attribute."""

# Windows forbids some, URLs end at others, and xarray lists coordinates with spaces between them.
_AWKWARD = re.compile(r'[<>:"/\\|?*#%\s]')
_LONGEST_BYTES = 200


def folded(name: str) -> str:
    """Equal for names that any disk takes for one: macOS folds case and accents' forms, Windows capitals."""
    return unicodedata.normalize("NFKD", unicodedata.normalize("NFKD", name).upper().casefold())


def _plain(path: str) -> str:
    visible = "".join(letter if letter.isprintable() else "_" for letter in _AWKWARD.sub("_", path))
    return visible.encode()[:_LONGEST_BYTES].decode(errors="ignore").rstrip(".")


def portable(paths: Iterable[str]) -> dict[str, str]:
    """An array's name for each. Of those that fold together, the first in Unicode's order keeps its own."""
    names: dict[str, str] = {}
    taken: set[str] = set()
    for path in sorted(paths, key=lambda path: (_plain(path) != path, path)):
        stem = _plain(path)
        candidates = itertools.chain([stem], (f"{stem}~{n}" for n in itertools.count(2)))
        names[path] = next(name for name in candidates if folded(name) not in taken)
        taken.add(folded(names[path]))
    return names


def paths(arrays: Mapping[str, Any]) -> dict[str, str]:
    """By the array's name, for those that have another."""
    return {name: array["attributes"][PATH] for name, array in arrays.items() if PATH in array["attributes"]}


def alike(names: Iterable[str]) -> list[tuple[str, str]]:
    """The pairs that fold together, which a store of an earlier release may have."""
    groups = itertools.groupby(sorted(names, key=folded), folded)
    return [pair for _, group in groups for pair in itertools.combinations(group, 2)]


def rename(arrays: dict[str, Any], old: str, new: str) -> None:
    """In the metadata of all arrays, which list their coordinates."""
    arrays[new] = arrays.pop(old)
    arrays[new]["attributes"].setdefault(PATH, old)
    for attributes in (array["attributes"] for array in arrays.values()):
        if listed := attributes.get("coordinates"):
            attributes["coordinates"] = " ".join(new if name == old else name for name in listed.split())
