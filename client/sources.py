"""A spec from wherever the user has it: a mapping, a file or a preset."""

import difflib
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from ..core.errors import NotFoundError, SpecError
from ..core.spec.limits import DEFAULT, Limits
from ..core.spec.reading import (
    changing_particles,
    has_particle_files,
    is_file_name,
    naming_files,
    parse,
    plain,
    read,
)
from ..service.documents import DATASET_ID, EXPERIMENT_ID
from .frames import with_named_data, with_states_of_files

Source: TypeAlias = Mapping[str, Any] | str | os.PathLike[str]

SUFFIXES = (".json", ".yaml", ".yml", ".toml")


def _beside(spec: str, name: str) -> str:
    if re.fullmatch(DATASET_ID, name):
        return name
    return str(Path(spec).absolute().parent / os.path.expanduser(name))  # noqa: PTH111


def _named(name: str, limits: Limits) -> Any:
    if os.path.exists(name):  # noqa: PTH110 - pathlib raises for a name that is too long
        document = read(Path(name), limits)
        for section in naming_files(document):
            section["data"] = _beside(name, section["data"])
        restart = document.get("restart") if isinstance(document, dict) else None
        if isinstance(restart, str) and "://" not in restart and not re.fullmatch(EXPERIMENT_ID, restart):
            document["restart"] = _beside(name, restart)
        return changing_particles(
            document, lambda given: _beside(name, given) if is_file_name(given) else given
        )
    from ..core.spec.presets import preset

    try:
        return preset(name)
    except NotFoundError as error:
        missing = f"there is no file {name[:200]!r}"
        path = Path(name[:200])
        beside = [each.name for each in path.parent.glob("*") if each.suffix.lower() in SUFFIXES]
        for close in difflib.get_close_matches(path.name, beside, n=1):
            raise NotFoundError(f"{missing}; did you mean {str(path.parent / close)!r}?") from None
        raise NotFoundError(f"{missing}, and {error}") from None


def load(source: Source, overrides: Mapping[str, Any] | None = None, limits: Limits = DEFAULT) -> Any:
    named = isinstance(source, str | os.PathLike)
    document = plain(_named(os.fspath(source), limits) if named else with_named_data(source), limits)
    if overrides is not None and not isinstance(overrides, Mapping):
        raise SpecError(("overrides", 'must map paths to values, as {"filter.gain": 5} does'))
    if overrides and isinstance(document, dict):
        from ..core.spec.overrides import check_effect, override

        document = override(document, plain(with_named_data(overrides), limits))
        for path in overrides:
            check_effect(document, path)
    return with_states_of_files(document, limits) if has_particle_files(document) else document


def assignments(texts: list[str] | None) -> dict[str, Any]:
    """The overrides in `--set PATH=VALUE`, whose values are YAML."""
    overrides = {}
    for text in texts or ():
        path, equals, value = text.partition("=")
        if not equals:
            raise SpecError(("--set", f"{text!r} has no value; write it like filter.gain=5"))
        try:
            overrides[path.strip()] = parse(value, "yaml")
        except SpecError as error:
            raise SpecError((path, str(error))) from None
    return overrides
