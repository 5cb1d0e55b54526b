"""A program that copies the numeric arrays of a mat file to an npz file, within a given size of memory."""

import contextlib
import sys
import zipfile
from collections.abc import Iterator

import numpy as np
import psutil
import scipy.io


def _numeric(name: str, value: object) -> Iterator[tuple[str, np.ndarray]]:
    if type(value) is not np.ndarray:
        return
    if value.dtype.kind in "biuf":
        yield name, value
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _numeric(f"{name}.{field}", value[field].item())


def _limit_memory(size: int) -> None:
    with contextlib.suppress(ImportError, ValueError, OSError):  # not every system can
        import resource

        most = psutil.Process().memory_info().vms + size + 2**24
        resource.setrlimit(resource.RLIMIT_AS, (most, most))


def main() -> None:
    _limit_memory(int(sys.argv[1]))
    try:
        variables = scipy.io.loadmat(sys.stdin.buffer)
        with zipfile.ZipFile(sys.stdout.buffer, "w") as archive:
            for key in (key for key in variables if not key.startswith("__")):
                for name, array in _numeric(key, variables[key]):
                    with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                        np.lib.format.write_array(file, array, allow_pickle=False)
    except MemoryError:
        sys.exit(3)


if __name__ == "__main__":
    main()
