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
    """The log-likelihood of a spec's measurements, as a function of the numbers at the dotted paths `keys`.

    Given a value for each key, the function returns a float; given an array of such rows, an array. It is
    minus infinity for values that the spec does not allow, and where the filter diverges.
    """
    limits = settings.load().limits
    function = Likelihood(load(spec, overrides, limits), keys, limits, partial(read, limits=limits))
    for warning in function.warnings:
        warnings.warn(warning, stacklevel=3)
    return function
