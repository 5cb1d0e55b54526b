from .arguments import Json, Sets, Spec
from .loading import loading
from .output import print_json, warn


def validate(spec: Spec, sets: Sets = None, as_json: Json = False) -> None:
    """Check a spec and estimate its size, without running it."""
    with loading():
        from .. import sources, tables, validation

    document = validation.validate(spec, overrides=sources.assignments(sets))
    warn(document["warnings"])
    (print_json if as_json else tables.validation)(document)
