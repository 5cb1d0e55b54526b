"""A starting spec as YAML, with comments that say what to change."""

import json
import re
import textwrap
from collections.abc import Iterator

from ...core.errors import SpecError
from ...core.observing.format import Format, SeriesFormat
from ...core.observing.names import listed
from .parts import Fitted, Parts, parts, prefixes
from .reading import Reading
from .structure import Column, Structure

_WIDTH = 62  # what the page's editor shows without wrapping
_FORMAT_NOTES = {
    "time_unit": "one unit of model time",
    "origin": "the time that is t = 0",
    "every": "the time between rows, which have no times",
}


def _quoted(text: str) -> str:
    is_plain = re.fullmatch(r"[A-Za-z][\w-]*( [\w-]+)*", text, re.ASCII)
    if is_plain and text.lower() not in ("true", "false", "null"):
        return text
    return json.dumps(text, ensure_ascii=not text.isprintable())


def _rough(number: float) -> str:
    return f"{float(f'{number:.2g}'):g}"


def _guess(fitted: Fitted) -> str:
    """A known period keeps its digits."""
    return f"{fitted.guess:.12g}" if fitted.low == fitted.high else f"{float(f'{fitted.guess:.3g}'):g}"


def _comment(text: str, indent: str = "") -> list[str]:
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return textwrap.wrap(printable, _WIDTH, initial_indent=f"{indent}# ", subsequent_indent=f"{indent}# ")


def _in_words(column: Column) -> str:
    slope = ", with a trend" if column.has_slope else ""
    cycle = f", plus a cycle of length {column.cycle.period:.4g}" if column.cycle else ""
    return f"{column.name[:40]} is a level that wanders{slope}{cycle}."


def _introduction(structure: Structure, has_places: bool) -> Iterator[str]:
    yield from _comment("A starting point: press Run to fit it and forecast.")
    for column in structure.columns:
        yield from _comment(_in_words(column))
    if has_places:
        remedy = "For a map, give the model a grid and use the operator {kind: points}."
        yield from _comment(f"The places of the records are not used, so this follows their mean. {remedy}")
    elif structure.left_out:
        remedy = "To model others, list the columns that you do not need under Columns to ignore."
        yield from _comment(f"Left out: {listed(structure.left_out)}. {remedy}")


def _model(every: list[Parts]) -> Iterator[str]:
    variables = [variable for each in every for variable in each.variables]
    yield "model:"
    yield "  name: equations"
    yield "  # Each variable's rate of change. Put your own system here."
    yield "  equations:"
    yield from (f"    {each.name}: {each.rate}" for each in variables)
    yield "  noise:  # the size of the random pushes on each variable"
    yield from (f"    {each.name}: {each.noise}" for each in variables)
    yield "  parameters:  # first guesses, for the search below"
    for each in every:
        for name, fitted in each.parameters.items():
            yield f"    {name}: {_guess(fitted)}  # {fitted.meaning}"
    yield "  initial:  # the state at t = 0"
    yield from (f"    {each.name}: {each.initial:.15g}" for each in variables)


def _file(format: Format, data: str) -> Iterator[str]:
    keys = format.model_dump(exclude_defaults=True, exclude={"series"})
    yield "observations:"
    yield f'  data: "{data}"  # the uploaded file'
    if keys:
        yield "  format:"
    for key, value in keys.items():
        note = f"  # {_FORMAT_NOTES[key]}" if key in _FORMAT_NOTES else ""
        yield f"    {key}: {_quoted(value) if isinstance(value, str) else json.dumps(value)}{note}"
    if isinstance(format, SeriesFormat):
        yield f"  series: {_quoted(format.series)}  # its labels tell the series apart"
        yield "  pooled: true  # false fits each series on its own"


def _sensors(columns: list[Column], every: list[Parts]) -> Iterator[str]:
    yield "  operator:"
    yield "    kind: equations"
    yield "    equations:  # what each column measures"
    for column, each in zip(columns, every, strict=True):
        yield f"      {_quoted(column.name)}: {each.signal}"
    yield f"  columns: [{', '.join(_quoted(column.name) for column in columns)}]"
    guesses = ", ".join(_rough(each.noise.guess) for each in every)
    yield f"  noise_std: [{guesses}]  # {every[0].noise.meaning}"
    yield from _comment(
        "The noise is Gaussian, so a forecast may fall below zero. For counts or positive values, "
        "see observations.distribution.",
        "  ",
    )


def _filter(every: list[Parts]) -> Iterator[str]:
    variances = (_rough(variable.initial_std**2) for each in every for variable in each.variables)
    yield "filter:"
    yield "  name: kalman"
    yield "  # The variance of each variable at t = 0."
    yield f"  initial_covariance: [{', '.join(variances)}]"


def _search(every: list[Parts]) -> Iterator[str]:
    ranges = {f"observations.noise_std.{n}": each.noise for n, each in enumerate(every)}
    ranges |= {
        f"model.parameters.{name}": fitted for each in every for name, fitted in each.parameters.items()
    }
    yield from _comment(
        "These are fitted by maximum likelihood. A noise that ends on its lower bound is one that the data "
        "do not need. Remove a line to keep the value given above."
    )
    yield "search:"
    yield "  over:"
    for path, fitted in ranges.items():
        if fitted.low < fitted.high:
            yield f"    {path}: {{low: {_rough(fitted.low)}, high: {_rough(fitted.high)}}}"


def spec_text(structure: Structure, reading: Reading, data: str, name: str) -> str:
    columns = structure.columns
    every = [parts(column, prefix) for column, prefix in zip(columns, prefixes(columns), strict=True)]
    lines = [
        *_introduction(structure, reading.has_places),
        f"name: {_quoted(name)}",
        *_model(every),
        *_file(reading.format, data),
        *_sensors(columns, every),
        *_filter(every),
        "time:",
        f"  dt: {structure.dt:.12g}",
        f"  end: {structure.end:.12g}  # past {structure.last:.6g}, the last row, it is a forecast",
        *_search(every),
    ]
    return "\n".join(lines) + "\n"


def unread_text(error: SpecError, format: Format, data: str, name: str) -> str:
    """A level alone, of no particular scale. Checking it gives the same error as reading the file."""
    lines = [
        *_comment(f"The file cannot be read yet. {error}"),
        f"name: {_quoted(name)}",
        "model: {name: equations, equations: {level: 0}}",
        *_file(format, data),
        "  noise_std: 1",
        "filter: {name: kalman, initial_covariance: diffuse, model_covariance: 1}",
        "time: {dt: 1}",
    ]
    return "\n".join(lines) + "\n"
