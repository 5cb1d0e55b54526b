"""Check and measure a spec, without a cluster or a store."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from ..core.spec.limits import Limits
from ..core.spec.restart import Restart
from ..service import settings
from ..service.documents import Validation
from ..service.jobs.plan import Plan
from .frames import read
from .raising import brief
from .sources import Source, load


def _restart(location: str, limits: Limits) -> Restart:
    from ..worker.store.restarts import restart_in  # Zarr is slow to import

    return restart_in(location, location, limits)


def plan_here(document: object, limits: Limits) -> Plan:
    """With the files and the store that it names."""
    return Plan.of(document, limits, partial(read, limits=limits), partial(_restart, limits=limits))


def planned(spec: Source, overrides: Mapping[str, Any] | None, limits: Limits) -> Plan:
    return plan_here(load(spec, overrides, limits), limits)


@brief
def validate(spec: Source, *, overrides: Mapping[str, Any] | None = None) -> Validation:
    """Check a spec and estimate its size, without running it."""
    return planned(spec, overrides, settings.load().limits).validation()
