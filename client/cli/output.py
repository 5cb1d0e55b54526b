"""What commands print, besides tables."""

import io
import json
import sys
from collections.abc import Iterable
from typing import Any


def redirect_as_utf_8() -> None:
    """Windows would write a code page that lacks most letters, and a second return in each line of CSV."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and not stream.isatty():
            stream.reconfigure(encoding="utf-8", errors="backslashreplace", newline="\n")


def print_json(document: Any) -> None:
    print(json.dumps(document, allow_nan=False))


def warn(messages: Iterable[object]) -> None:
    for message in messages:
        print(f"warning: {message}", file=sys.stderr)
