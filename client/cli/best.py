import json
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ...core import errors
from .arguments import Overwrite, Url, check_folder, connect, is_store


def _as_text(spec: dict[str, Any], suffix: str) -> str:
    """YAML includes JSON, which serves where the older YAML that is written would be read otherwise."""
    import yaml

    from ...core.spec.limits import NONE
    from ...core.spec.reading import parse

    text = yaml.safe_dump(spec, sort_keys=False, allow_unicode=True, default_flow_style=None)
    return (
        text if suffix != ".json" and parse(text, "yaml", NONE) == spec else json.dumps(spec, indent=2) + "\n"
    )


def best(
    source: Annotated[str, Argument(metavar="ID|STORE", help="An experiment on a service, or a store.")],
    output: Annotated[Path | None, Option("--output", "-o", help="YAML or JSON. [default: print it]")] = None,
    case: Annotated[str | None, Option(help="The winner of this case. [default: the best of all]")] = None,
    overwrite: Overwrite = False,
    url: Url = None,
) -> None:
    """Write the spec of the winner of a search or a sweep."""
    suffix = output.suffix.lower() if output else ".yaml"
    if suffix not in (".yaml", ".yml", ".json"):
        raise errors.InputError(f"{output} must end in .yaml or .json")
    if output:
        check_folder(output)
    if output and output.exists() and not overwrite:
        raise errors.ConflictError(f"{output} exists; choose another name, or pass --overwrite")
    if is_store(source):
        from .. import result

        spec = result.open(source).best_spec(case)
    else:
        spec = connect(url).best_spec(source, case)
    if output:
        output.write_text(_as_text(spec, suffix), "utf-8")
    print(output or _as_text(spec, suffix).rstrip())
