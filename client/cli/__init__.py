"""The command line: one file for each command. Each imports what it needs late, so that --help is quick."""

import atexit
import gc
import sys
import warnings
from typing import Annotated

import typer
from typer import Option

from ...core import errors
from ...core.version import VERSION
from . import (
    advise,
    assimilate,
    best,
    cancel,
    delete,
    download,
    filter,
    plot,
    presets,
    report,
    reproduce,
    resume,
    run,
    schema,
    serve,
    statistics,
    status,
    submit,
    validate,
    verify,
)
from .output import redirect_as_utf_8, warn

app = typer.Typer(
    help="Data assimilation: test filters in twin experiments, and fit and forecast measurements.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
for _command in (
    run.run,
    validate.validate,
    presets.presets,
    plot.plot,
    best.best,
    report.report,
    schema.schema,
    advise.advise,
    reproduce.reproduce,
    filter.filter,
    assimilate.assimilate,
    serve.serve,
    submit.submit,
    status.status,
    statistics.statistics,
    download.download,
    verify.verify,
    cancel.cancel,
    resume.resume,
    delete.delete,
):
    app.command()(_command)


def _version(asked: bool) -> None:
    if asked:
        print(VERSION)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, Option("--version", callback=_version, help="Print the version.")] = False,
) -> None:
    pass


def main() -> None:
    """Exit with 1 if an experiment or the service fails, and with 2 for bad input."""
    redirect_as_utf_8()
    warnings.showwarning = lambda message, *details, **more: warn([message])
    # Otherwise the collector walks the libraries' objects over and over as they load, and again at exit.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    try:
        app(prog_name="twinrun")
    except (errors.TwinrunError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, errors.InputError | errors.ConflictError) else 1)
