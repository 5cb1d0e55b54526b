"""The placeholders in a program's command."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from string import Formatter

from ..errors import InputError
from ..schema.section import suggestion

PLACEHOLDERS = ("input", "output", "start", "end", "particle", "member")

_WHOLE = ("particle", "member")
_BRACES = "write {{ and }} for braces that belong to the argument"


def exact(number: float) -> str:
    """The shortest text that reads back as this number. A whole one reads as an integer too."""
    return repr(float(number)).removesuffix(".0")


def _fields(argument: str) -> Iterator[tuple[str, str]]:
    """The name of each placeholder, and whatever follows it within the braces."""
    for _, name, form, conversion in Formatter().parse(argument):
        if name is not None:
            yield name, f"!{conversion}" if conversion else form or ""


def _check_field(name: str, form: str, known: Collection[str], where: str) -> None:
    if name not in known:
        raise InputError(
            f"{where} has the unknown placeholder {{{name}}}; {suggestion(name, known)}. Or {_BRACES}"
        )
    if form and not (name in _WHOLE and form.removesuffix("d").isdecimal()):
        remedy = "only the particle and the member take a width, as in {particle:03d}"
        raise InputError(f"{where} gives {{{name}}} a format; remove it, since {remedy}")


def placeholders_in(command: Sequence[str], parameters: Collection[str]) -> set[str]:
    """Refuses any that is unknown, and any that would choose the executable."""
    found: set[str] = set()
    for n, argument in enumerate(command):
        where = f"command[{n}], {argument[:80]!r},"
        try:
            fields = [*_fields(argument)]
        except ValueError:
            raise InputError(f"{where} has a brace without its partner; {_BRACES}") from None
        if fields and n == 0:
            raise InputError(f"{where} is the executable, which cannot have a placeholder; {_BRACES}")
        for name, form in fields:
            _check_field(name, form, (*PLACEHOLDERS, *parameters), where)
            found.add(name)
    return found


def filled(argument: str, values: Mapping[str, str | int]) -> str:
    return argument.format_map(values)
