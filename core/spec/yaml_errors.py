"""The lines at fault in a text that is not valid YAML.

A parser stops where it can go no further, which is often below the mistake: an unclosed bracket, or a key
without its colon, swallows the next line. The tokens before that place show where the mistake is.
"""

import re
from contextlib import suppress
from typing import NamedTuple

import yaml
from yaml.parser import ParserError

from . import yaml12

_MOST_MISTAKES = 10
_MOST_LETTERS = 2**16  # a longer text is not parsed again
_CLOSERS = {"{": "}", "[": "]"}
_QUOTED_OR_COMMENT = re.compile(r""""[^"\n]*"|'[^'\n]*'|(?<!\S)#.*""")
_NO_COLON = "a key needs a colon and a space after it"
_NO_QUOTE = "the quotation mark is not closed"


class _Token(NamedTuple):
    start: int
    end: int
    is_scalar: bool


class _Mistake(NamedTuple):
    at: int
    """An offset into the text."""
    cause: str
    mended: str | None = None
    """The text without this mistake, and with the same lines, if it is clear how to mend it."""


def _line_start(text: str, at: int) -> int:
    return text.rfind("\n", 0, at) + 1


def _line_end(text: str, at: int) -> int:
    return f"{text}\n".index("\n", at)


def _tokens(text: str) -> list[_Token]:
    """Those that have letters, as far as the scanner gets."""
    found: list[_Token] = []
    with suppress(yaml.YAMLError):
        for token in yaml.scan(text, yaml12.Loader):
            start, end = token.start_mark.index, token.end_mark.index
            if start < end:
                found.append(_Token(start, end, isinstance(token, yaml.ScalarToken)))
    return found


def _body_end(text: str, opener: int) -> int:
    """By the indentation, the end of the last line that belongs to the bracket at `opener`."""
    line = text[_line_start(text, opener) : opener + 1]
    indent = len(line) - len(line.lstrip(" "))
    end = _line_end(text, opener)
    for later in re.compile(r"^( *)([^\s#]).*", re.MULTILINE).finditer(text, end):
        if len(later[1]) <= indent:
            return later.end() if len(later[1]) == indent and later[2] in "}]" else end
        end = later.end()
    return end


def _unclosed(text: str, opener: int, end: int, is_inner: bool) -> _Mistake:
    """Its closing bracket belongs before `end`, and before any comma or comment there."""
    closer = _CLOSERS[text[opener]]
    body = re.sub(r"\s#.*\Z", "", text[:end]).rstrip(", ")
    comma = "," if is_inner and not text[len(body) :].lstrip().startswith(",") else ""
    return _Mistake(
        opener, f"the {text[opener]} is not closed; add {closer}", body + closer + comma + text[len(body) :]
    )


def _in_brackets(text: str, tokens: list[_Token], stop: int) -> _Mistake | None:
    """None if no bracket is open where the parser stopped."""
    opened: list[int] = []
    closed: list[tuple[int, int]] = []
    for token in tokens:
        if text[token.start] in "{[":
            opened.append(token.start)
        elif text[token.start] in "}]" and opened:
            closed.append((opened.pop(), token.start))
    if not opened:
        return None
    opener = opened[-1]
    bare = _QUOTED_OR_COMMENT.sub("", text)
    is_unbalanced = bare.count(text[opener]) > bare.count(_CLOSERS[text[opener]])
    end = _body_end(text, opener)
    if is_unbalanced and (end <= stop or text[stop] in "}]"):
        for inner, closer in reversed(closed):  # it may have taken the closing bracket of the outer one
            if inner > opener and "\n" in text[inner:closer] and closer > _body_end(text, inner):
                return _unclosed(text, inner, _body_end(text, inner), is_inner=True)
        return _unclosed(text, opener, min(end, stop), is_inner=len(opened) > 1)
    if text[tokens[-1].start] in ",{[" or text[stop : stop + 1] in "}]":
        return _Mistake(stop, "a comma or a bracket is out of place")
    return _Mistake(tokens[-1].start, "a comma or a colon is missing, or a text needs quotation marks")


def _without_colon(text: str, key: int) -> _Mistake:
    """It cannot be mended by replacing its line if its value goes on below."""
    end = _line_end(text, key)
    goes_on = text[key:end].rstrip().endswith(tuple("{[,|>"))
    return _Mistake(key, _NO_COLON, None if goes_on else f"{text[:key]}key{key}:{text[end:]}")


def _mistake(text: str, error: yaml.MarkedYAMLError) -> _Mistake:
    stop = error.problem_mark.index if error.problem_mark else 0
    as_reported = _Mistake(stop, str(error.problem))
    if error.context_mark and "expected ':'" in as_reported.cause:
        key = error.context_mark.index
        return _Mistake(key, "a bracket is out of place") if text[key] in "{[" else _without_colon(text, key)
    if error.context_mark and "end of stream" in as_reported.cause:
        return _Mistake(error.context_mark.index, _NO_QUOTE)
    is_about_structure = isinstance(error, ParserError) or "not allowed" in as_reported.cause
    if not is_about_structure or not (tokens := _tokens(text[:stop])):
        return as_reported
    last = tokens[-1]
    is_quoted = text[last.start] in "\"'"
    has_lines = "\n" in text[last.start : last.end]
    if is_quoted and has_lines:
        return _Mistake(last.start, _NO_QUOTE)
    if found := _in_brackets(text, tokens, stop):
        return found
    if last.is_scalar and text[last.start] not in "|>" and "\n" in text[last.start : stop]:
        if not text[_line_start(text, last.start) : last.start].strip(" -") and not is_quoted:
            return _without_colon(text, last.start)
        if has_lines:
            below = len(text) - len(text[_line_end(text, last.start) :].lstrip())
            return _Mistake(below, "the line is indented under a key that already has a value")
    if "mapping values" in as_reported.cause:
        return _Mistake(stop, "an earlier key lacks its colon, or a text with a colon needs quotation marks")
    return as_reported


def _described(text: str, mistake: _Mistake) -> tuple[int, str]:
    at = min(mistake.at, len(text.rstrip()))
    line = text.count("\n", 0, at) + 1
    odd = "; look for a tab or a no-break space" if re.search("[\t\xa0]", text) else ""
    return line, f"{mistake.cause[:200]} (line {line}, column {at - _line_start(text, at) + 1}){odd}"


def mistakes(text: str, error: yaml.MarkedYAMLError) -> list[str]:
    """What is wrong and where, from the top down. After each mistake that can be mended, parsing goes on."""
    if len(text) > _MOST_LETTERS:
        at = error.problem_mark.index if error.problem_mark else 0
        return [_described(text, _Mistake(at, str(error.problem)))[1]]
    found: dict[int, str] = {}
    mistake = _mistake(text, error)
    for _ in range(_MOST_MISTAKES):
        found.setdefault(*_described(text, mistake))
        if mistake.mended is None:
            break
        text = mistake.mended
        try:
            list(yaml.parse(text, yaml12.Loader))
            break
        except yaml.MarkedYAMLError as later:
            mistake = _mistake(text, later)
        except yaml.YAMLError:
            break
    return [found[line] for line in sorted(found)]
