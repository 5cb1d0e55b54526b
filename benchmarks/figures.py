"""Write the latest ratios into the manual and the README: one table, one plot and the headlines."""

import json
import re
from pathlib import Path

from matplotlib.figure import Figure
from measure import Ratio, rounded

ROOT = Path(__file__).parents[1]
LATEST = ROOT / "benchmarks/ratios.json"
PLOT = ROOT / "docs/figures/speed.png"
FASTER, SLOWER = "#0072B2", "#D55E00"
HEADLINES = {
    "navier_stokes": "an ensemble of turbulent flows",
    "basin_cycle": "a localised ensemble filter on an ocean basin",
    "dapper": "repeats of four filters on Lorenz 96",
    "measles": "a particle filter on an epidemic",
    "update": "an update of a live Kalman filter",
    "likelihood": "a likelihood",
    "fits": "a whole fit, with intervals that the peers leave out",
    "posteriors": "a posterior",
}
"""The README's rows, by the function that measures each."""


def latest():
    """The machine, its peak rate, and the ratios by the name of the function that measured them."""
    kept = json.loads(LATEST.read_text("utf-8"))
    by_name = {name: [Ratio(**each) for each in rows] for name, rows in kept["rows"].items()}
    return kept["machine"], kept["peak"], by_name


def keep(machine, peak, by_name):
    rows = {name: [ratio._asdict() for ratio in ratios] for name, ratios in by_name.items()}
    kept = {"machine": machine, "peak": peak, "rows": rows}
    LATEST.write_text(json.dumps(kept, indent=1, ensure_ascii=False) + "\n", "utf-8")


def _duration(seconds):
    unit, scale = next((each for each in (("s", 1), ("ms", 1e-3)) if seconds >= each[1]), ("µs", 1e-6))
    return f"{rounded(seconds / scale, 2)} {unit}"


def table(names, rows):
    return "\n".join(f"| {' | '.join(cells)} |" for cells in [names, ["---"] * len(names), *rows])


def fill(page, what, text):
    """Between the page's marks `<!-- measured what -->` and `<!-- end -->`."""
    marked = re.compile(rf"(?s)(?<=<!-- measured {what} -->\n).*?(?=<!-- end -->)")
    filled, count = marked.subn(lambda _: f"{text}\n", (ROOT / page).read_text("utf-8"))
    assert count == 1, f"{page} has no place for the measured {what}"
    (ROOT / page).write_text(filled, "utf-8")


def _ratios(machine, peak, ratios):
    def cells(ratio):
        own, theirs = _duration(ratio.own_seconds), _duration(ratio.peer_seconds)
        share = f"{ratio.operations / ratio.own_seconds / peak:.0%}" if ratio.operations else ""
        return ratio.work, own, ratio.peer, theirs, rounded(ratio.times_as_fast, 2), share

    names = "work", "twinrun", "peer", "its time", "times as fast", "share of the peak"
    about = f"The machine: {machine}. The peak of one core is {peak / 1e9:.0f} billion operations a second."
    return f"{table(names, map(cells, ratios))}\n\n{about}"


def _headlines(by_name):
    rows = []
    for name, work in HEADLINES.items():
        if ratios := by_name.get(name):
            ends = sorted(ratio.times_as_fast for ratio in ratios)
            span = " to ".join(dict.fromkeys(rounded(end, 2) for end in (ends[0], ends[-1])))
            rows.append((work, "; ".join(dict.fromkeys(ratio.peer for ratio in ratios)), span))
    return table(("work", "beside", "times as fast"), rows)


def _plot(ratios):
    axes = Figure(figsize=(9, 0.8 + 0.27 * len(ratios)), layout="constrained").subplots()
    times = [ratio.times_as_fast for ratio in ratios]
    colours = [FASTER if each >= 1 else SLOWER for each in times]
    bars = axes.barh(range(len(times)), [each - 1 for each in times], left=1, color=colours, log=True)
    axes.bar_label(bars, [rounded(each, 2) for each in times], padding=3, fontsize=8)
    axes.set_yticks(range(len(times)), [f"{ratio.work} ({ratio.peer})" for ratio in ratios], fontsize=8)
    axes.set(
        xlabel="times as fast as the peer", xlim=(min(*times, 1) / 2.5, max(times) * 2), ylim=(len(times), -1)
    )
    axes.xaxis.set_major_formatter("{x:g}")
    axes.axvline(1, color="black", linewidth=0.8)
    axes.figure.savefig(PLOT, dpi=110, metadata={"Software": None})


def write():
    machine, peak, by_name = latest()
    ratios = [ratio for rows in by_name.values() for ratio in rows]
    fill("docs/performance.md", "ratios", _ratios(machine, peak, ratios))
    fill("README.md", "ratios", _headlines(by_name))
    _plot(ratios)


if __name__ == "__main__":
    write()
