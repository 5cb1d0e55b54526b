"""Check and measure a spec, without a cluster or a store."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from ..core.spec.limits import Limits
from ..service import settings
from ..service.documents import Validation
from ..service.jobs.plan import Plan
from .frames import read
from .raising import brief
from .sources import Source, load


def planned(spec: Source, overrides: Mapping[str, Any] | None, limits: Limits) -> Plan:
    return Plan.of(load(spec, overrides, limits), limits, partial(read, limits=limits))


@brief
def validate(spec: Source, *, overrides: Mapping[str, Any] | None = None) -> Validation:
    """Check a spec and measure it, without running it."""
    return planned(spec, overrides, settings.load().limits).validation()
