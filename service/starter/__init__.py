"""A spec to start from, for a file of measurements: a structural time series model (Harvey 1989)."""

from ...core.errors import SpecError
from ...core.observing.format import Format
from .reading import Read, settled
from .structure import structure
from .text import spec_text, unread_text


def starting_spec(read: Read, format: Format, data: str, name: str) -> str:
    """As YAML. The keys of `format` are kept. If the file cannot be read, a comment says why."""
    try:
        reading = settled(read, format)
        return spec_text(structure(reading.table), reading, data, name)
    except SpecError as error:
        return unread_text(error, format, data, name)
