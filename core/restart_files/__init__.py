"""The restart files of a model that is a program: NetCDF and NumPy's .npy."""

from .contents import NotFiniteError, RestartFileError
from .template import Template, differing_variables

__all__ = ["NotFiniteError", "RestartFileError", "Template", "differing_variables"]
