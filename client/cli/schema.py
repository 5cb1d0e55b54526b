from .output import print_json


def schema() -> None:
    """Print the JSON Schema of a spec, for an editor."""
    from ...core.spec.catalog import spec_schema

    print_json(spec_schema())
