"""From a NumPy function to a section of a spec."""

from .sections import model, operator

__all__ = ["model", "operator"]
