import warnings
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ...core import errors
from .arguments import Overwrite, Url, check_folder, connect, is_store
from .loading import loading


def best(
    source: Annotated[
        str,
        Argument(metavar="ID|STORE", help="The id of an experiment on a service, or the path of a store."),
    ],
    output: Annotated[
        Path | None,
        Option("--output", "-o", help="The YAML or JSON file to write. [default: print the spec]"),
    ] = None,
    case: Annotated[
        str | None, Option(help="Take the winner of this case. [default: the best of all]")
    ] = None,
    overwrite: Overwrite = False,
    url: Url = None,
) -> None:
    """Write the spec of the winner of a search or a sweep."""
    from ...core.spec.writing import as_text

    suffix = output.suffix.lower() if output else ".yaml"
    if suffix not in (".yaml", ".yml", ".json"):
        raise errors.InputError(f"{output} must end in .yaml or .json")
    if output:
        check_folder(output)
    if output and output.exists() and not overwrite:
        raise errors.ConflictError(f"{output} exists; choose another name, or pass --overwrite")
    if is_store(source):
        with loading():
            from .. import result
        from ..frames import file_of

        spec = result.open(source).best_spec(case)
        for name in ("observations", "inputs"):
            if not file_of((spec.get(name) or {}).get("data") or "."):
                warnings.warn(
                    f"{name}.data: names data that were given in Python or uploaded; set it to your file",
                    stacklevel=1,
                )
    else:
        spec = connect(url).best_spec(source, case)
    text = as_text(spec, suffix == ".json")
    if output:
        output.write_text(text, "utf-8")
    print(output or text.rstrip())
