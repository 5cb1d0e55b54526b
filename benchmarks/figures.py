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
    """The machine, and the ratios by the name of the function that measured them."""
    kept = json.loads(LATEST.read_text("utf-8")) if LATEST.exists() else {"machine": "", "rows": {}}
    return kept["machine"], {name: [Ratio(**each) for each in rows] for name, rows in kept["rows"].items()}


def keep(machine, by_name):
    rows = {name: [ratio._asdict() for ratio in ratios] for name, ratios in by_name.items()}
    LATEST.write_text(
        json.dumps({"machine": machine, "rows": rows}, indent=1, ensure_ascii=False) + "\n", "utf-8"
    )


def _duration(seconds):
    unit, scale = next((each for each in (("s", 1), ("ms", 1e-3)) if seconds >= each[1]), ("µs", 1e-6))
    return f"{rounded(seconds / scale, 2)} {unit}"


def _table(machine, ratios):
    lines = ["| work | twinrun | peer | its time | times as fast |", "| --- | --- | --- | --- | --- |"]
    for ratio in ratios:
        times = rounded(ratio.times_as_fast, 2)
        cells = ratio.work, _duration(ratio.own_seconds), ratio.peer, _duration(ratio.peer_seconds), times
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join([*lines, "", f"The machine: {machine}."])


def _headlines(by_name):
    lines = ["| work | beside | times as fast |", "| --- | --- | --- |"]
    for name, work in HEADLINES.items():
        if ratios := by_name.get(name):
            ends = sorted(ratio.times_as_fast for ratio in ratios)
            span = " to ".join(dict.fromkeys(rounded(end, 2) for end in (ends[0], ends[-1])))
            lines.append(f"| {work} | {'; '.join(dict.fromkeys(ratio.peer for ratio in ratios))} | {span} |")
    return "\n".join(lines)


def pages():
    """Each with the text that it should have."""
    machine, by_name = latest()
    tables = {
        "docs/performance.md": _table(machine, [ratio for ratios in by_name.values() for ratio in ratios]),
        "README.md": _headlines(by_name),
    }
    marked = re.compile(r"(?s)(?<=<!-- measured ratios -->\n).*?(?=<!-- end -->)")
    return {
        ROOT / name: marked.sub(lambda _, table=table: f"{table}\n", (ROOT / name).read_text("utf-8"))
        for name, table in tables.items()
    }


def plot():
    ratios = [ratio for ratios in latest()[1].values() for ratio in ratios]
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
    for path, text in pages().items():
        path.write_text(text, "utf-8")
    plot()


if __name__ == "__main__":
    write()
