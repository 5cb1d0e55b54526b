"""What can go wrong with a store."""

from collections.abc import Iterator
from contextlib import contextmanager

from ...core.errors import ConflictError, InputError, ServiceError, TwinrunError


class StoreError(ServiceError):
    """The store cannot be read or written now. That may pass."""


class DamageError(ConflictError, InputError):
    """A file of the store is missing, cut short or altered."""

    @property
    def cause(self) -> str:
        return self.args[0]

    def __str__(self) -> str:
        return f"{self.cause}; twinrun verify STORE --repair computes it again"


@contextmanager
def reaching(verb: str) -> Iterator[None]:
    """Each kind of file system has errors of its own."""
    try:
        yield
    except (TwinrunError, FileNotFoundError):
        raise
    except Exception as error:
        cause = getattr(error, "strerror", None) or error
        raise StoreError(f"cannot {verb} the store ({cause}); check its disk or its server") from error
