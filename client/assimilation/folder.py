"""Where the analysed files go, so that no input changes and no result is half written."""

import os
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from ...core.errors import ConflictError, InputError


def _identity(path: Path) -> tuple[int, int]:
    """The same for every name of one file, and every link to it."""
    status = path.stat()
    return status.st_dev, status.st_ino


def check_files(files: Sequence[Path]) -> None:
    seen: dict[tuple[int, int], Path] = {}
    for file in files:
        if not file.is_file():
            cause = "is a folder; name the restart files in it" if file.is_dir() else "does not exist"
            raise InputError(f"{file} {cause}")
        if (identity := _identity(file)) in seen:
            raise InputError(f"{seen[identity]} and {file} are one file; give each particle's once")
        seen[identity] = file
    if len(files) < 2:
        raise InputError(
            f"an ensemble needs 2 or more restart files, one for each particle; got {len(files)}"
        )


def _names(files: Sequence[Path]) -> list[Path]:
    """If two files have one name, all keep their path from the folder that they share."""
    if len({file.name.casefold() for file in files}) == len(files):
        return [Path(file.name) for file in files]
    whole = [Path(os.path.abspath(file)) for file in files]  # noqa: PTH100, as links keep their own names
    shared = os.path.commonpath(whole)
    return [file.relative_to(shared) for file in whole]


class Folder:
    def __init__(self, path: Path, files: Sequence[Path], others: Iterable[Path], overwrite: bool) -> None:
        """The `others` are further inputs, which must not be replaced either."""
        self.path = path
        self._names = _names(files)
        self.targets = [path / name for name in self._names]
        if len(set(map(os.path.realpath, self.targets))) < len(files):
            raise InputError(f"two of the results would be one file in {path}; choose an empty folder")
        inputs = {_identity(file): file for file in (*files, *others) if file.is_file()}
        for target in self.targets:
            if blocking := next((each for each in target.parents if each.is_file()), None):
                raise InputError(f"{blocking} is a file; name a folder for the results")
            if target.is_dir():
                raise InputError(f"{target} is a folder, so it cannot hold a result; choose another output")
            if target.exists() and (own := inputs.get(_identity(target))):
                raise InputError(f"the result {target} would replace the input {own}; choose another folder")
        for target in filter(os.path.lexists, () if overwrite else self.targets):
            raise ConflictError(f"{target} exists; choose another folder, or overwrite it (--overwrite)")

    @contextmanager
    def drafts(self) -> Iterator[list[Path]]:
        """A path for each result. They take their places only once all are written."""
        folder = self.path.resolve()
        nearest = next(each for each in (folder, *folder.parents) if each.is_dir())
        with tempfile.TemporaryDirectory(prefix=".twinrun-", dir=nearest) as hidden:
            draft = Path(hidden, "draft")
            drafts = [draft / name for name in self._names]
            for each in drafts:
                each.parent.mkdir(parents=True, exist_ok=True)
            yield drafts
            if folder.is_dir():
                self._move(drafts)
            else:
                folder.parent.mkdir(parents=True, exist_ok=True)
                draft.rename(folder)

    def _move(self, drafts: Sequence[Path]) -> None:
        """Earlier results go first, so that a whole ensemble never mixes two analyses."""
        for target in self.targets:
            target.parent.mkdir(parents=True, exist_ok=True)
            target.unlink(missing_ok=True)
        try:
            for draft, target in zip(drafts, self.targets, strict=True):
                draft.replace(target)
        except BaseException:
            for target in self.targets:
                target.unlink(missing_ok=True)
            raise
