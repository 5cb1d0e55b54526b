"""twinrun's intervals, tests and warnings, each over many seeds of a problem with an exact answer."""

from . import comparisons, intervals, verdicts

CHECKS = [*intervals.CHECKS, *comparisons.CHECKS, *verdicts.CHECKS]
