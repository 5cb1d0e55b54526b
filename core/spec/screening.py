"""Refuse a JSON or TOML text that is clearly past a limit, in a small part of the time that parsing takes."""

import re

from ..errors import SpecError
from .limits import Limits

# No pattern backtracks, and an unclosed string is taken as it is, so that each letter is read once.
_STRING = r'"(?:[^"\\\n]++|\\.)*+"?'
_JSON_TEXT = re.compile(_STRING)
_TOML_TEXT = re.compile(
    rf'''"""(?:[^"\\]++|\\[\s\S]|"(?!""))*+"{{0,5}}|{_STRING}'''
    r"|'''(?:[^']++|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*+(?:\s*+#[^\n]*+)*+"
)
_LONGEST_WORD = 10_000  # tomllib takes a hundred bytes for each digit of a number
_LONG_WORD = re.compile(rf"\b\w{{{_LONGEST_WORD}}}", re.ASCII)


def _outline(text: str, strings: re.Pattern[str], most: int, limits: Limits) -> str:
    """The text with one letter in place of each string and comment."""
    outline, count = strings.subn("s", text, min(most, len(text)) + 1)
    if count > most:
        raise SpecError(("spec", limits.refusal("values")))
    return outline


def _enforce_values(least: int, limits: Limits) -> None:
    if least > limits.values:
        raise SpecError(("spec", limits.refusal("values")))


def screen_json(text: str, limits: Limits) -> None:
    count = _outline(text, _JSON_TEXT, limits.values, limits).count
    _enforce_values(max(count(",") + count(":"), count("[") + count("{")), limits)


def screen_toml(text: str, limits: Limits) -> None:
    outline = _outline(text, _TOML_TEXT, 2 * limits.values, limits)
    count = outline.count
    listed = count(",") + count("=")
    # A dot is in a number, or else it opens a table, which has a name too.
    _enforce_values(max(listed, count("[") - count("[[") + count("{"), 2 * count(".") - listed), limits)
    # The time and the memory for a dotted key grow with the square of its parts.
    if re.search(rf"\.(?:[\w \t-]*+\.){{{limits.depth}}}", outline, re.ASCII):
        raise SpecError(("spec", limits.refusal("depth")))
    if _LONG_WORD.search(outline):
        raise SpecError(("spec", f"has a key or a number of {_LONGEST_WORD:,} letters or more; shorten it"))
