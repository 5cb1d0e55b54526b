"""twinrun's intervals, tests and warnings, each over many seeds of a problem with an exact answer."""

from . import comparisons, fits, intervals, verdicts

CHECKS = [*intervals.CHECKS, *comparisons.CHECKS, *verdicts.CHECKS, *fits.CHECKS]
