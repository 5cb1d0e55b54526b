"""What commands print, besides tables."""

import json
import sys
from collections.abc import Iterable
from typing import Any


def print_json(document: Any) -> None:
    print(json.dumps(document, allow_nan=False))


def warn(messages: Iterable[object]) -> None:
    for message in messages:
        print(f"warning: {message}", file=sys.stderr)
