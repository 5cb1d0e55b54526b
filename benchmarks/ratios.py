"""twinrun beside the fastest peer, for each kind of work. Arguments choose rows by their function's name."""

import sys

import navier_stokes
import posteriors
from measure import heading, machine, row

ROWS = [
    navier_stokes.navier_stokes,
    navier_stokes.typed_flow,
    posteriors.posteriors,
]

if __name__ == "__main__":
    print(machine())
    heading("work", "peer", "seconds", "the peer's", "times as fast", "target")
    for rows in ROWS:
        for ratio in rows() if rows.__name__ in (sys.argv[1:] or [rows.__name__]) else ():
            row(*ratio[:4], ratio.times_as_fast, ratio.target)
