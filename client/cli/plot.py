from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ...core import errors
from .arguments import Point, Url, check_folder, connect, is_store


def plot(
    source: Annotated[str, Argument(metavar="ID|STORE", help="An experiment on a service, or a store.")],
    kind: Annotated[
        str | None, Argument(help="Such as error, sweep, search or estimate. [default: the first that suits]")
    ] = None,
    output: Annotated[Path | None, Option("--output", "-o", help="PNG or SVG. [default: KIND.png]")] = None,
    point: Point = None,
    member: Annotated[int, Option(min=0, help="For estimate and covariance.")] = 0,
    tolerance: Annotated[float | None, Option(help="[default: the spec's first]")] = None,
    quantity: Annotated[str | None, Option(help="For sweep: settled, analysis_rmse, rmse, ...")] = None,
    url: Url = None,
) -> None:
    """Draw an experiment's results."""
    output = output or Path(f"{kind or 'plot'}.png")
    options: Any = {"point": point, "member": member, "tolerance": tolerance, "quantity": quantity}
    if (format := output.suffix.lower()[1:]) not in ("png", "svg"):
        raise errors.InputError(f"{output} must end in .png or .svg")
    check_folder(output)
    if is_store(source):
        from ...service.results import plots
        from .. import result

        image = plots.encode(result.open(source).plot(kind, **options), format)
        output.write_bytes(image)
    else:
        connect(url).plot(source, kind or "error", output, **options)
    print(output)
