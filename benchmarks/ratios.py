"""twinrun beside the fastest peer, for each kind of work. It writes the ratios into the manual.

Arguments choose rows by their function's name; the others keep their latest figures.
"""

import os
import sys

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import field_filters
import figures
import live
import navier_stokes
import posteriors
import pypomp_filter
import searches
import sizes
import speed
from measure import heading, machine, peak_rate, row

ROWS = [
    navier_stokes.navier_stokes,
    navier_stokes.typed_flow,
    field_filters.basin_cycle,
    field_filters.splitting_on_a_flow,
    field_filters.one_field_run_on_two_cores,
    speed.tangent_splitting,
    sizes.small_filters,
    speed.dapper,
    pypomp_filter.measles,
    live.update,
    searches.likelihood,
    searches.fits,
    posteriors.posteriors,
]


def main(names):
    named = {rows.__name__: rows for rows in ROWS}
    if unknown := set(names) - named.keys():
        sys.exit(f"there are no rows {unknown.pop()}; use any of {', '.join(named)}")
    earlier_machine, _, found = figures.latest()
    peak = peak_rate()
    found = found if earlier_machine == machine() else {}
    print(machine())
    heading("work", "peer", "seconds", "the peer's", "times as fast", "target")
    for name in names or named:
        found[name] = [*named[name]()]
        for ratio in found[name]:
            row(*ratio[:4], ratio.times_as_fast, ratio.target and float(ratio.target))
        figures.keep(machine(), peak, {each: found[each] for each in named if each in found})
    figures.write()


if __name__ == "__main__":
    main(sys.argv[1:])
