from typing import Annotated

from typer import Argument

from .arguments import Json
from .output import print_json


def presets(
    name: Annotated[str | None, Argument(help="Print this preset as YAML, to edit.")] = None,
    as_json: Json = False,
) -> None:
    """List the ready-made specs, or print one."""
    import yaml

    from ...core.spec.presets import DESCRIPTIONS, preset
    from .. import tables

    if name and as_json:
        print_json(preset(name))
    elif name:
        print(yaml.safe_dump(preset(name), sort_keys=False, default_flow_style=None), end="")
    elif as_json:
        print_json([{"name": n, "description": text, "spec": preset(n)} for n, text in DESCRIPTIONS.items()])
    else:
        tables.show(["name", "what it shows"], DESCRIPTIONS.items())
