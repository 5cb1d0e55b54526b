"""Print the table of docs/statistics.md, and fail if a rate is out of its band. Arguments choose checks."""

import sys

from . import CHECKS

SEEDS = 2000

print("| what | problem | seeds | rate | wanted |\n| --- | --- | --- | --- | --- |")
missed = 0
for check in CHECKS:
    for rate in check(SEEDS) if check.__name__ in (sys.argv[1:] or [check.__name__]) else ():
        missed += not rate.holds()
        cells = rate.what, rate.problem, f"{len(rate.hits):,}", f"{rate.share:.1%}", rate.band.words
        print(f"| {' | '.join(cells)}{'' if rate.holds() else ': MISSED'} |", flush=True)
sys.exit(f"{missed} rates are out of their bands" if missed else 0)
