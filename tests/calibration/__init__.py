"""twinrun's intervals, tests and warnings, each over many seeds of a problem with an exact answer."""

from . import (
    comparisons,
    estimates,
    fits,
    groups,
    intervals,
    mishaps,
    posteriors,
    predictions,
    ridges,
    verdicts,
)

MODULES = intervals, estimates, groups, comparisons, verdicts, mishaps, fits, ridges, predictions, posteriors
CHECKS = [check for module in MODULES for check in module.CHECKS]
