"""Compile the kernels of large models in a process of their own, which a cancel or a time limit can end.

The compiler cannot be interrupted inside a thread. A small model takes a few seconds, less than is worth
a process.
"""

import os
import pickle
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from ..core.compiler.cache import cache_folder
from ..core.compiler.compiling import compiled, compiling, is_compiled
from ..core.compiler.layouts import Layout
from ..core.diagnostics import stored
from ..core.engine.climate import free_runs
from ..core.engine.point import Point
from ..core.engine.recording import Recording
from ..core.equations.trees import nodes
from ..core.errors import ExperimentError
from ..core.interrupts import check_interrupt
from ..core.models.symbolic import Symbolic

_LARGE = 2000  # characters in the equations
_MANY = 1000  # operations in them


class CompileError(ExperimentError):
    """No block of the experiment would fare better."""


def is_large(point: Point) -> bool:
    """Definitions can make long equations of few characters."""
    observed = getattr(point.observations.operator, "characters", 0)
    models = [model for model in (point.model, point.true_model) if isinstance(model, Symbolic)]
    written = max((model.characters for model in models), default=0) + observed
    operations = (sum(1 for tree in model.trees + model.noise_trees for _ in nodes(tree)) for model in models)
    return written > _LARGE or any(count > _MANY for count in operations)


def _layouts(point: Point, save: Sequence[str]) -> tuple[Layout, ...]:
    """Of the kernels that a point needs."""
    own = Recording(point, stored(point.context, save)).layout
    free = free_runs(point)
    return (own, Recording(free, ("truth",)).layout) if free else (own,)


def _compile(point: Point, save: Sequence[str]) -> None:
    for layout in _layouts(point, save):
        compiled(layout)


def compile_apart(compile: Callable[[], object], seconds: int) -> None:
    """The child leaves the kernels in the cache. If it cannot, they are known to compile in time."""
    env = os.environ | {
        "TWINRUN_CACHE_DIR": str(cache_folder().parents[1]),
        "PYTHONPATH": os.pathsep.join(sys.path),
    }
    deadline = time.monotonic() + seconds
    command = [sys.executable, "-P", "-m", __name__]
    with tempfile.TemporaryFile() as request:
        pickle.dump((compile, seconds), request)
        request.seek(0)
        child = subprocess.Popen(
            command, stdin=request, stderr=subprocess.DEVNULL, env=env, start_new_session=True
        )
    try:
        while child.poll() is None and time.monotonic() < deadline:
            check_interrupt()
            with suppress(subprocess.TimeoutExpired):
                child.wait(0.05)
        if child.returncode is None or child.returncode < 0:
            cause = (
                f"was not compiled within the limit of {seconds} s"
                if child.returncode is None
                else "made the compiler run out of memory"
            )
            raise CompileError(
                f"the model {cause}; simplify its equations, or raise TWINRUN_LIMITS__COMPILE_SECONDS"
            )
    finally:
        child.kill()
        child.wait()


@dataclass
class LargeModels:
    save: Sequence[str]
    seconds: int
    tried: set[tuple[Layout, ...]] = field(default_factory=set)

    def compile(self, point: Point) -> None:
        """If its model is large, and its kernels are new."""
        if not is_large(point) or (needed := _layouts(point, self.save)) in self.tried:
            return
        if not all(map(is_compiled, needed)):
            with compiling():
                compile_apart(partial(_compile, point, self.save), self.seconds)
        self.tried.add(needed)


if __name__ == "__main__":
    _work, _seconds = pickle.load(sys.stdin.buffer)
    if hasattr(signal, "alarm"):  # in case the worker dies first
        signal.alarm(min(_seconds + 5, 2**30))
    _work()
