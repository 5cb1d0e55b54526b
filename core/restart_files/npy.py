"""A .npy file as a restart file: one array, whose first axis counts the variables if there are several."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tokenize import TokenError

import numpy as np
from numpy.typing import NDArray

from ..parsing import despite_threads
from .contents import Contents, RestartFileError, Stored
from .encoding import Encoding

MAGIC = b"\x93NUMPY"


def _stored(array: NDArray[np.number]) -> Stored:
    def put(numbers: NDArray[np.number]) -> None:
        array[...] = numbers

    encoding = Encoding(array.dtype.newbyteorder("="))
    axes = ("z", "y", "x")[3 - array.ndim :]
    return Stored(axes, array.shape, encoding, lambda: np.array(array, encoding.dtype, order="C"), put)


def _fields(array: NDArray[np.number], count: int) -> NDArray[np.number]:
    """A view of the array whose first axis has `count` entries."""
    array = array.squeeze()
    if count == 1:
        return array[np.newaxis]
    if array.shape[:1] == (count,):
        return array
    if array.ndim == 1 and array.size % count == 0:
        return array.reshape(count, -1)
    raise RestartFileError(
        f"has the shape {array.shape}, but its first axis must count the {count} variables"
    )


@contextmanager
def opened(path: Path, variables: Sequence[str], writing: bool) -> Iterator[Contents]:
    try:
        array = despite_threads(lambda: np.lib.format.open_memmap(path, mode="r+" if writing else "r"))
    except (ValueError, EOFError, TokenError) as error:
        raise RestartFileError(f"is cut short, or is not an array of numbers ({error})") from None
    if array.dtype.kind not in "fiu" or not math.prod(array.shape):
        raise RestartFileError(f"must hold real numbers, but has {array.size} of the type {array.dtype}")
    names = variables or ["u"]
    fields = _fields(np.asarray(array), len(names))
    if fields.ndim > 4:
        raise RestartFileError(
            f"has the shape {array.shape}, but a variable has at most three axes; "
            "if the first counts variables, name them in `variables`"
        )
    yield Contents({name: _stored(fields[n, ...]) for n, name in enumerate(names)})
    if writing:
        array.flush()
