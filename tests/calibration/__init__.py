"""twinrun's intervals, tests and warnings, each over many seeds of a problem with an exact answer."""

from . import comparisons, estimates, fits, groups, intervals, mishaps, predictions, ridges, verdicts

CHECKS = [
    check
    for module in (intervals, estimates, groups, comparisons, verdicts, mishaps, fits, ridges, predictions)
    for check in module.CHECKS
]
