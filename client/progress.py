"""A progress bar on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from ..service.documents import ExperimentStatus


def printable(text: str) -> str:
    """Control characters in a name must not reach the terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


@contextmanager
def progress_bar(visible: bool) -> Iterator[Callable[[ExperimentStatus], None]]:
    name = TextColumn("{task.description}", markup=False)
    columns = name, BarColumn(), MofNCompleteColumn(), "runs", TimeElapsedColumn()
    bar = Progress(*columns, console=Console(stderr=True), redirect_stdout=False, refresh_per_second=5)
    task = bar.add_task("", total=None)
    told = None

    def show(status: ExperimentStatus) -> None:
        nonlocal told
        done, total, waiting = status["runs_done"], status["runs_total"], status.get("waiting")
        if waiting and waiting != told and visible and bar.tasks[0].elapsed > 2:  # type: ignore
            bar.console.print(
                f"waiting: {printable(told := waiting)}", markup=False, highlight=False, soft_wrap=True
            )
        bar.update(task, description=printable(status["name"]), completed=done, total=total)

    if not visible:
        yield show
        return
    with bar:
        yield show
