"""`twinrun.program`: a model that is a program with restart files."""

import math
import os
import shutil
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from ..core import plugins
from ..core.errors import InputError
from ..core.programs.command import PLACEHOLDERS, exact, placeholders_in
from ..core.programs.executable import LOG, Executable
from ..core.programs.layout import section_of
from ..core.programs.pinned import Pinned
from .raising import brief
from .tracing.sections import listed_names

Location = str | os.PathLike[str]

_SCRIPTS = (".py", ".sh", ".jl", ".r", ".m", ".pl", ".rb", ".js", ".jar", ".ps1", ".exe")
_FOR_A_SHELL = (".bat", ".cmd")  # Windows hands these to its shell, whatever is asked


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _literal(text: str) -> str:
    return text.replace("{", "{{").replace("}", "}}")


def _arguments(command: object) -> list[str]:
    if not isinstance(command, list | tuple) or not command:
        example = '["./ocean", "{input}", "{output}"]'
        raise InputError(f"command must be a list such as {example}, since no shell splits it")
    arguments = []
    for n, each in enumerate(command):
        if isinstance(each, os.PathLike):
            each = _literal(os.fsdecode(Path(each).absolute() if n == 0 else each))
        elif _is_number(each):
            each = str(each) if isinstance(each, Integral) else exact(each)
        if not isinstance(each, str) or "\0" in each:
            raise InputError(f"command[{n}] is {each!r:.80}; give text, a path or a number")
        arguments.append(each)
    return arguments


def _values(parameters: Mapping[str, float] | None) -> dict[str, float]:
    if not isinstance(parameters, Mapping | None):
        raise InputError('parameters must map each name to its value, as {"viscosity": 0.01} does')
    for name, value in (parameters or {}).items():
        if not (isinstance(name, str) and name.isidentifier()) or name in PLACEHOLDERS:
            taken = ", ".join(PLACEHOLDERS)
            raise InputError(f"parameters: {name!r} cannot be a name; use one word that is none of {taken}")
        if not _is_number(value):
            raise InputError(
                f"parameters: {name} is {value!r:.80}; give a finite number, or put it in the command"
            )
    return {name: float(value) for name, value in (parameters or {}).items()}


def _files_at(path: Path) -> Iterator[Pinned]:
    """A file, or all those in a folder."""
    if not path.is_dir():
        yield Pinned.of(path)
    for folder, _, names in sorted(os.walk(path, followlinks=True)):
        for file in (Path(folder, name) for name in sorted(names)):
            yield Pinned.of(file, f"{path.resolve().name}/{file.relative_to(path).as_posix()}")


def _files(files: Location | Iterable[Location], suffix: str) -> tuple[Pinned, ...]:
    paths = [files] if isinstance(files, str | os.PathLike) else files
    found = tuple(file for path in paths for file in _files_at(Path(path).expanduser()))
    taken = {f"input{suffix}", f"output{suffix}", LOG}
    for file in found:
        if file.name in taken:
            raise InputError(f"files: a call's folder already has a {file.name}; rename {file.path}")
        taken.add(file.name)
    return found


def _executable(name: str) -> tuple[str | Pinned, str]:
    """As the command has it; and its digest, if each machine looks it up on its PATH."""
    has_folder = Path(name).name != name
    path = str(Path(name).expanduser().absolute()) if has_folder else name
    if (found := shutil.which(path)) is None:
        if has_folder:
            cause = (
                "is not executable; use chmod +x" if Path(path).is_file() else "is no file; check the path"
            )
            raise InputError(f"command[0]: {path} {cause}")
        remedy = f"write ./{name}" if Path(name).exists() else "give its path, and each argument on its own"
        raise InputError(f"command[0]: there is no {name[:200]!r} on the PATH; {remedy}")
    if found.lower().endswith(_FOR_A_SHELL):
        raise InputError(f"command[0]: {found} would need a shell; name the program that it starts")
    pinned = Pinned.of(Path(found))
    return (pinned, "") if has_folder or not Path(found).is_absolute() else (_literal(name), pinned.digest)


def _argument(text: str, copied: Collection[str]) -> str | Pinned:
    """The script of an interpreter, or the executable of a launcher, is as much the model as the first."""
    path = Path(text)
    if "{" in text or "}" in text or path.as_posix() in copied or not os.path.isfile(text):  # noqa: PTH113
        return text
    is_code = path.suffix.lower() in _SCRIPTS or (os.name == "posix" and os.access(path, os.X_OK))
    if not (is_code or path.is_absolute()):
        cause = f"command: {text} is a file here, but the program runs in a folder of its own"
        warnings.warn(f"{cause}; if it reads that file, list it in files", stacklevel=2)
    return Pinned.of(path) if is_code else text


def _check_patience(timeout: object, retries: object) -> None:
    if timeout is not None and not (_is_number(timeout) and timeout > 0):  # type: ignore
        raise InputError(f"timeout is {timeout!r:.80}; give a positive number of seconds, or None")
    if not isinstance(retries, Integral) or isinstance(retries, bool) or int(retries) < 0:
        raise InputError(f"retries is {retries!r:.80}; give a whole number, 0 or more")


@brief
def program(
    command: Sequence[Location | float],
    template: Location,
    variables: Sequence[str] | None = None,
    *,
    parameters: Mapping[str, float] | None = None,
    files: Location | Iterable[Location] = (),
    timeout: float | None = None,
    retries: int = 2,
    periodic: Collection[str] = (),
    names: Sequence[str] | None = None,
    grid: Mapping[str, Any] | None = None,
    walls: Mapping[str, str] | None = None,
) -> dict[str, Any]:
    """Turn an executable that reads and writes restart files into the `model` section of a spec.

    `command` is a list of arguments, and is run without a shell. The placeholders `{input}`, `{output}`,
    `{start}`, `{end}`, `{particle}`, `{member}` and the names of `parameters` are filled in. Each call makes
    one forecast, in a new folder with copies of `files`. Its input is a copy of `template`, a NetCDF or .npy
    file, with one particle's state in `variables`. A call that fails, or takes over `timeout` seconds, is
    repeated up to `retries` times.

    The grid comes from the template, and `periodic` lists which of the axes x and y are periodic. `names`,
    `grid` and `walls` override the template, and are as for `stepper`. The section refers to the program by
    name, so it is valid only in this process.
    """
    arguments, values = _arguments(command), _values(parameters)
    _check_patience(timeout, retries)
    for name in sorted(values.keys() - placeholders_in(arguments, values)):
        warnings.warn(
            f"parameters: the command has no {{{name}}}, so the program never sees it", stacklevel=3
        )
    first, installed = _executable(arguments[0].format())
    restart = Pinned.of(Path(template).expanduser())
    copied = _files(files, Path(restart.name).suffix)
    rest = [_argument(each, {file.name for file in copied}) for each in arguments[1:]]
    code = [each.name for each in rest if isinstance(each, Pinned)]
    executable = Executable(
        title=(code[0] if code else Path(arguments[0].format()).name)[:100],
        command=(first, *rest),
        template=restart,
        variables=tuple([variables] if isinstance(variables, str) else variables or ()),
        parameters=tuple(values),
        files=copied,
        timeout=timeout and float(timeout),
        retries=int(retries),
        installed=installed,
    )
    executable.state  # noqa: B018, as a template with bad values is refused here
    given = {"names": listed_names(names) or None, "grid": grid, "walls": walls, "parameters": values or None}
    given = {key: value for key, value in given.items() if value is not None}
    if grid and not names:
        given["names"] = executable.layout.variables
    layout = {"dim": executable.layout.size} if names or grid else section_of(executable.layout, periodic)
    name = f"{executable.title}@{executable.digest[:12]}"
    plugins.GIVEN[name] = executable
    return {"name": "program", "function": name, "digest": executable.digest, **layout, **given}
