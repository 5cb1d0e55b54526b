"""A spec's likelihood as a plain function, for another library's optimiser or sampler."""

import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from ..core.inference.likelihood import Likelihood
from ..service import settings
from .frames import read
from .raising import brief
from .sources import Source, load


@brief
def likelihood(
    spec: Source, keys: Sequence[str], *, overrides: Mapping[str, Any] | None = None
) -> Likelihood:
    """Return the log-likelihood of a spec's measurements as a function of the dotted paths in `keys`.

    The function takes one value for each key and returns a float, or takes an array of such rows and returns
    an array. It returns minus infinity if the values are invalid or the filter diverges.
    """
    limits = settings.load().limits
    function = Likelihood(load(spec, overrides, limits), keys, limits, partial(read, limits=limits))
    for warning in function.warnings:
        warnings.warn(warning, stacklevel=3)
    return function
