"""The command line. Each command imports what it needs, so that --help is quick."""

import atexit
import gc
import json
import re
import signal
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from ..core import errors
from ..core.version import VERSION

if TYPE_CHECKING:
    from .remote import Client

app = typer.Typer(
    help="Will this filter find the true state of a chaotic system, how fast, and how often?",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)

Spec = Annotated[str, Argument(metavar="SPEC", help="A JSON, YAML or TOML file, or the name of a preset.")]
Id = Annotated[str, Argument(metavar="ID", help="The experiment's id.")]
Sets = Annotated[list[str] | None, Option("--set", metavar="PATH=VALUE", help="Change a key; repeatable.")]
Url = Annotated[str | None, Option(help="The service. [default: TWINRUN_URL, or http://127.0.0.1:8000]")]
Json = Annotated[bool, Option("--json", help="Print the JSON document alone.")]
Workers = Annotated[int | None, Option(min=1, help="The size of the embedded cluster. [default: all cores]")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Use this Dask scheduler instead.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace what is there.")]
Tolerances = Annotated[list[float] | None, Option("--tolerance", help="Repeatable. [default: the spec's]")]
Point = Annotated[int | None, Option(min=0, help="This point alone.")]


def _client(url: str | None) -> "Client":
    from .remote import Client

    return Client(url)


def _print_json(document: Any) -> None:
    print(json.dumps(document, allow_nan=False))


def _warn(messages: Iterable[object]) -> None:
    for message in messages:
        print(f"warning: {message}", file=sys.stderr)


def _version(asked: bool) -> None:
    if asked:
        print(VERSION)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, Option("--version", callback=_version, help="Print the version.")] = False,
) -> None:
    pass


@app.command()
def run(
    spec: Spec,
    output: Annotated[str | None, Option("--output", "-o", help="The store. [default: SPEC.zarr]")] = None,
    sets: Sets = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Run an experiment here, or resume an interrupted one."""
    from . import local, sources, tables

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    file = Path(spec)
    output = output or f"{file.stem if file.suffix.lower() in sources.SUFFIXES else file.name}.zarr"
    options: Any = {"workers": workers, "scheduler": scheduler, "overwrite": overwrite, "progress": True}
    try:
        result = local.run(spec, output, overrides=sources.assignments(sets), **options)
    except KeyboardInterrupt:
        print("Interrupted. To resume, run the same command without --overwrite.", file=sys.stderr)
        raise
    if as_json:
        _print_json(result.statistics())
    else:
        tables.statistics(result.statistics(limit=tables.MOST_POINTS))
    print(f"The results are in {output}", file=sys.stderr)


@app.command()
def validate(spec: Spec, sets: Sets = None, as_json: Json = False) -> None:
    """Check a spec and measure it, without running it."""
    from . import local, sources, tables

    document = local.validate(spec, overrides=sources.assignments(sets))
    _warn(document["warnings"])
    (_print_json if as_json else tables.validation)(document)


@app.command()
def presets(
    name: Annotated[str | None, Argument(help="Print this preset as YAML, to edit.")] = None,
    as_json: Json = False,
) -> None:
    """List the ready-made specs, or print one."""
    import yaml

    from ..core.presets import DESCRIPTIONS, preset
    from . import tables

    if name and as_json:
        _print_json(preset(name))
    elif name:
        print(yaml.safe_dump(preset(name), sort_keys=False, default_flow_style=None), end="")
    elif as_json:
        _print_json([{"name": n, "description": text, "spec": preset(n)} for n, text in DESCRIPTIONS.items()])
    else:
        tables.show(["name", "what it shows"], DESCRIPTIONS.items())


@app.command()
def plot(
    source: Annotated[str, Argument(metavar="ID|STORE", help="An experiment on a service, or a store.")],
    kind: Annotated[
        str | None, Argument(help="error, convergence, sweep, spectrum, covariance or estimate.")
    ] = None,
    output: Annotated[Path | None, Option("--output", "-o", help="PNG or SVG. [default: KIND.png]")] = None,
    point: Point = None,
    member: Annotated[int, Option(min=0, help="For estimate and covariance.")] = 0,
    tolerance: Annotated[float | None, Option(help="[default: the spec's first]")] = None,
    quantity: Annotated[str | None, Option(help="For sweep: converged, median_time, rmse, ...")] = None,
    url: Url = None,
) -> None:
    """Draw an experiment's results."""
    output = output or Path(f"{kind or 'plot'}.png")
    options: Any = {"point": point, "member": member, "tolerance": tolerance, "quantity": quantity}
    if (format := output.suffix.lower()[1:]) not in ("png", "svg"):
        raise errors.InputError(f"{output} must end in .png or .svg")
    _check_folder(output)
    if _is_store(source):
        from ..service import plots
        from . import result

        image = plots.encode(result.open(source).plot(kind, **options), format)
        output.write_bytes(image)
    else:
        _client(url).plot(source, kind or "error", output, **options)
    print(output)


@app.command()
def advise(
    spec: Spec,
    sets: Sets = None,
    workers: Workers = None,
    check: Annotated[bool, Option(help="Try the proposed components on an ensemble.")] = True,
    as_json: Json = False,
) -> None:
    """Say whether the observations can find the truth, and what to observe."""
    from . import local, sources, tables

    options: Any = {"workers": workers, "check": check, "progress": True}
    (_print_json if as_json else tables.advice)(
        local.advise(spec, overrides=sources.assignments(sets), **options)
    )


@app.command()
def reproduce(
    papers: Annotated[
        list[str] | None, Argument(metavar="[PAPER]...", help="A paper or a preset. [default: all]")
    ] = None,
    output: Annotated[Path, Option("--output", "-o", help="The folder for the figures.")] = Path("figures"),
    seed: Annotated[int, Option(min=0)] = 0,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Run the papers' experiments, draw their figures, and compare the numbers."""
    from . import tables
    from .papers import reproduce

    rows = list(reproduce(papers or [], output, seed, workers))
    if as_json:
        _print_json(rows)
    else:
        tables.show(list(rows[0]), (list(row.values()) for row in rows))
    print(f"The figures are in {output}", file=sys.stderr)
    if outside := sum(row["verdict"] == "OUT OF BAND" for row in rows):
        raise errors.ExperimentError(f"{outside} of {len(rows)} results are out of their bands")


@app.command()
def serve(
    host: Annotated[str | None, Option(help="The address to listen on. [default: 127.0.0.1]")] = None,
    port: Annotated[int | None, Option(help="0 takes a free one. [default: 8000]")] = None,
    data_dir: Annotated[
        Path | None, Option(help="For the ledger and stores. [default: twinrun-data]")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    store: Annotated[str | None, Option(metavar="URL", help="A folder or s3:// URL for the stores.")] = None,
    allow_anonymous: Annotated[
        bool, Option("--allow-anonymous", help="Serve other machines without TWINRUN_TOKEN.")
    ] = False,
) -> None:
    """Start the service."""
    from ..api import server
    from ..service import settings

    places = {"host": host, "port": port, "data_dir": data_dir, "store": store}
    anonymous = allow_anonymous or None
    server.serve(settings.load(**places, workers=workers, scheduler=scheduler, allow_anonymous=anonymous))


@app.command()
def submit(
    spec: Spec,
    sets: Sets = None,
    wait: Annotated[bool, Option("--wait", help="Follow it to its end, and print its statistics.")] = False,
    url: Url = None,
    as_json: Json = False,
) -> None:
    """Send an experiment to a service, and print its id."""
    from . import progress, sources

    client = _client(url)
    accepted = client.submit(spec, overrides=sources.assignments(sets))
    _warn(accepted["warnings"])
    if as_json and not wait:
        _print_json(accepted)
    else:
        print(accepted["id"], file=sys.stderr if wait else sys.stdout)
    if wait:
        with progress.progress_bar(True) as show:
            client.wait(accepted, on_progress=show)
        statistics(accepted["id"], url=url, as_json=as_json)
    elif accepted["error"]:
        raise errors.ExperimentError(accepted["error"])


@app.command()
def status(
    id: Annotated[str | None, Argument(metavar="[ID]", help="[default: the latest 50]")] = None,
    url: Url = None,
    as_json: Json = False,
) -> None:
    """Show how experiments on a service are doing."""
    from . import tables

    client = _client(url)
    document: Any = client.status(id) if id else client.experiments()
    if as_json:
        _print_json(document)
    else:
        tables.experiments([document] if id else document["experiments"])
    if document.get("state") == "failed":
        raise typer.Exit(1)


@app.command()
def statistics(
    source: Annotated[str, Argument(metavar="ID|STORE", help="An experiment on a service, or a store.")],
    tolerances: Tolerances = None,
    point: Point = None,
    url: Url = None,
    as_json: Json = False,
    csv: Annotated[bool, Option("--csv", help="Print one row for each point and tolerance.")] = False,
) -> None:
    """Print an experiment's statistics, also while it runs."""
    from . import tables

    limit = None if as_json or csv else tables.MOST_POINTS
    if _is_store(source):
        from . import result

        document = result.open(source).statistics(tolerances, point=point, limit=limit)
    else:
        document = _client(url).statistics(source, tolerances, point=point, limit=limit)
    if csv:
        from ..service.statistics.table import as_csv

        sys.stdout.writelines(as_csv(document["points"]))
    else:
        (_print_json if as_json else tables.statistics)(document)


def _is_store(source: str) -> bool:
    if Path(source[:200]).exists():
        return True
    # A downloaded store may lie here under its experiment's id.
    if not re.fullmatch("[0-9a-f]{16}", source) and Path(f"{source[:200]}.zarr").is_dir():
        raise errors.NotFoundError(f"there is no store {source!r}; did you mean {source + '.zarr'!r}?")
    return not source.isalnum()


def _check_folder(output: Path) -> None:
    if not output.parent.is_dir():
        raise errors.InputError(f"there is no folder {str(output.parent)!r} to write in; create it")


@app.command()
def download(
    id: Id,
    output: Annotated[Path | None, Option("--output", "-o", help="The file. [default: ID.zarr.zip]")] = None,
    overwrite: Overwrite = False,
    url: Url = None,
) -> None:
    """Save an experiment's store as a zip file."""
    client = _client(url)
    output = output or Path(f"{client.status(id)['id']}.zarr.zip")
    _check_folder(output)
    if output.exists() and not overwrite:
        raise errors.ConflictError(f"{output} exists; choose another name, or pass --overwrite")
    print(client.download(id, output))


@app.command()
def cancel(id: Id, url: Url = None) -> None:
    """Stop an experiment, and keep what is done."""
    print(_client(url).cancel(id)["state"])


@app.command()
def delete(id: Id, url: Url = None) -> None:
    """Remove an experiment and its store from a service."""
    _client(url).delete(id)


def main() -> None:
    """Exit with 1 if an experiment or the service fails, and with 2 for bad input."""
    warnings.showwarning = lambda message, *details, **more: _warn([message])
    # Otherwise the collector walks the libraries' objects over and over as they load, and again at exit.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    try:
        app(prog_name="twinrun")
    except (errors.TwinrunError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, errors.InputError | errors.ConflictError) else 1)
