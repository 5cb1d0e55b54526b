from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ...core import errors
from .arguments import Point, Url, check_folder, connect, is_store
from .loading import loading


def plot(
    source: Annotated[
        str,
        Argument(metavar="ID|STORE", help="The id of an experiment on a service, or the path of a store."),
    ],
    kind: Annotated[
        str | None,
        Argument(
            help="The kind of plot, such as error, sweep, search or map. [default: the first that suits]"
        ),
    ] = None,
    output: Annotated[
        Path | None, Option("--output", "-o", help="The PNG, SVG or GIF file to write. [default: KIND.png]")
    ] = None,
    point: Point = None,
    member: Annotated[int, Option(min=0, help="The member to show in a plot of one run.")] = 0,
    tolerance: Annotated[
        float | None,
        Option(help="The error that counts as having found the truth. [default: the spec's first]"),
    ] = None,
    quantity: Annotated[
        str | None, Option(help="The score that a sweep plot shows, such as settled or rmse.")
    ] = None,
    time: Annotated[
        float | None, Option(help="The time at which to show a field. [default: the run's last]")
    ] = None,
    field: Annotated[str | None, Option(help="The field to show. [default: the first]")] = None,
    z: Annotated[
        float | None, Option("--z", help="The level to show of a 3-D grid. [default: the middle]")
    ] = None,
    series: Annotated[
        str | None, Option(help="The label of the series to show. [default: the first]")
    ] = None,
    column: Annotated[
        str | None, Option(help="The measured column that a fit plot shows. [default: the first four]")
    ] = None,
    url: Url = None,
) -> None:
    """Draw an experiment's results."""
    output = output or Path("animation.gif" if kind == "animation" else f"{kind or 'plot'}.png")
    options: Any = {"point": point, "member": member, "tolerance": tolerance, "quantity": quantity}
    options |= {"time": time, "field": field, "z": z, "series": series, "column": column}
    if (format := output.suffix.lower()[1:]) not in ("png", "svg", "gif"):
        raise errors.InputError(f"{output} must end in .png or .svg, or in .gif for an animation")
    check_folder(output)
    if is_store(source):
        with loading():
            from ...service.results import plots
            from .. import result

        image = plots.encode(result.open(source).plot(plots.kind_for(kind, format), **options), format)
        output.write_bytes(image)
    else:
        client = connect(url)
        kind = kind or ("animation" if format == "gif" else client.plots(source)[0])
        client.plot(source, kind, output, **options)
    print(output)
