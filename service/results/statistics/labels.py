"""Swept values as text, so that different ones look different in every table, sentence and plot."""

import json
from collections.abc import Iterable, Mapping, Sequence

_TYPED_DIGITS = 8  # a number with no more than these is taken to be typed, and is never rounded
_LEAST_DIGITS = 4
_EXACT_DIGITS = 17


def _text(value: object, digits: int) -> str:
    if not isinstance(value, float):
        return value if isinstance(value, str) else json.dumps(value)
    if digits == _EXACT_DIGITS:
        return repr(float(value)).removesuffix(".0")
    if float(f"{value:.{_TYPED_DIGITS}g}") == value:
        digits = _TYPED_DIGITS
    return f"{value:.0f}" if 10**digits <= abs(value) < 1e7 else f"{value:.{digits}g}"


def _cut(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 3] + "..."


def _shortened(texts: list[str], most: int) -> dict[str, str]:
    """Different texts, without their ends, their middles or their common start, or failing that numbered."""
    columns = zip(*(text for text in texts if len(text) > most), strict=False)
    shared = next((n for n, letters in enumerate(columns) if len({*letters}) > 1), 0)
    start = max(shared - 4, 0)
    half = (most - 3) // 2
    ways = (
        lambda n, text: _cut(text, most),
        lambda n, text: f"{text[:half]}...{text[-half:]}",
        lambda n, text: _cut(f"...{text[start:]}", most),
        lambda n, text: f"{_cut(text, most)} #{n + 1}",
    )
    short: dict[str, str] = {}
    for way in ways:
        short = {text: way(n, text) if len(text) > most else text for n, text in enumerate(texts)}
        if len({*short.values()}) == len(short):
            break
    return short


def labels(values: Sequence[object], most: int | None = None) -> list[str]:
    """For the values of one path. Long numbers are rounded, and texts cut to about `most` letters."""
    different = len({_text(value, _EXACT_DIGITS) for value in values})
    texts: list[str] = []
    for digits in range(_LEAST_DIGITS, _EXACT_DIGITS + 1):
        texts = [_text(value, digits) for value in values]
        if len({*texts}) >= different:
            break
    if most is None:
        return texts
    short = _shortened([*dict.fromkeys(texts)], most)
    return [short[text] for text in texts]


def label(value: object, rivals: Sequence[object], most: int | None = None) -> str:
    """For one value, which must not be mistaken for its rivals."""
    return labels([*rivals, value], most)[-1]


def labelled(settings: Iterable[Mapping[str, object]]) -> list[dict[str, str | None]]:
    """The parameters of some points, with labels in place of their values. None stays None."""
    settings = list(settings)
    found: list[dict[str, str | None]] = [dict.fromkeys(each) for each in settings]
    for path in {path for each in settings for path in each}:
        given = [n for n, each in enumerate(settings) if each.get(path) is not None]
        for n, text in zip(given, labels([settings[n][path] for n in given]), strict=True):
            found[n][path] = text
    return found
