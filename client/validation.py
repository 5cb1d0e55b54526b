"""Check and measure a spec, without a cluster or a store."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from ..core.spec.limits import Limits
from ..service import settings
from ..service.documents import Validation
from ..service.jobs.plan import Plan
from ..worker.store.restarts import restart_in
from .frames import read
from .raising import brief
from .sources import Source, load


def plan_here(document: object, limits: Limits) -> Plan:
    """With the files and the store that it names."""
    return Plan.of(
        document, limits, partial(read, limits=limits), lambda name: restart_in(name, name, limits)
    )


def planned(spec: Source, overrides: Mapping[str, Any] | None, limits: Limits) -> Plan:
    return plan_here(load(spec, overrides, limits), limits)


@brief
def validate(spec: Source, *, overrides: Mapping[str, Any] | None = None) -> Validation:
    """Check a spec and measure it, without running it."""
    return planned(spec, overrides, settings.load().limits).validation()
