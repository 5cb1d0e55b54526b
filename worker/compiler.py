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

from ..core.compiler.cache import cache_folder
from ..core.compiler.compiling import compiled, is_compiled
from ..core.engine.point import Point
from ..core.engine.simulate import layouts
from ..core.errors import ExperimentError
from ..core.models.symbolic import Symbolic

_LARGE = 2000  # characters in the equations


class CompileError(ExperimentError):
    """No block of the experiment would fare better."""


def _is_large(point: Point) -> bool:
    observed = getattr(point.observations.operator, "characters", 0)
    models = (model for model in (point.model, point.true_model) if isinstance(model, Symbolic))
    return any(model.characters + observed > _LARGE for model in models) or observed > _LARGE


def _compile_apart(point: Point, save: Sequence[str], seconds: int, check: Callable[[], None]) -> None:
    """The child leaves the kernels in the cache. If it cannot, they are known to compile in time."""
    env = os.environ | {
        "TWINRUN_CACHE_DIR": str(cache_folder().parents[1]),
        "PYTHONPATH": os.pathsep.join(sys.path),
    }
    deadline, command = time.monotonic() + seconds, [sys.executable, "-P", "-m", __name__]
    with tempfile.TemporaryFile() as request:
        pickle.dump((point, save, seconds), request)
        request.seek(0)
        child = subprocess.Popen(
            command, stdin=request, stderr=subprocess.DEVNULL, env=env, start_new_session=True
        )
    try:
        while child.poll() is None and time.monotonic() < deadline:
            check()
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


def compile_large_models(
    points: Sequence[Point], save: Sequence[str], seconds: int, check: Callable[[], None]
) -> None:
    tried = set()
    for point in filter(_is_large, points):
        needed = tuple(layouts(point, save))
        if needed not in tried and not all(map(is_compiled, needed)):
            _compile_apart(point, save, seconds, check)
        tried.add(needed)


if __name__ == "__main__":
    _point, _save, _seconds = pickle.load(sys.stdin.buffer)
    if hasattr(signal, "alarm"):  # in case the worker dies first
        signal.alarm(min(_seconds + 5, 2**30))
    for _layout in layouts(_point, _save):
        compiled(_layout)
