"""Run the examples, and draw the gallery's pictures and the README's.

python docs/gallery.py [EXAMPLE...]
"""

import io
import sys
from pathlib import Path

import twinrun
from matplotlib.figure import Figure
from PIL import Image

DOCS = Path(__file__).resolve().parent
FIGURES = DOCS / "figures"
SMALL_WIDTH = 480
README_WIDTH = 1000
README_TIMES = (0, 0.2, 1, 3, 10)
PLOTS = {
    "ring": "error",
    "sensors": "sweep",
    "rossler": "sweep",
    "tuning": "sweep",
    "radar": "error",
    "forcing": "error",
    "level": "error",
    "turbulence": "map",
    "shallow-water": "map",
    "reaction-diffusion": "map",
    "lynx-hare-fit": "fit",
    "lynx-hare": "fit",
    "nile": "estimate",
    "nile-diffuse": "fit",
    "nile-fit": "profiles",
    "nile-posterior": "posterior",
    "airline": "fit",
    "sunspots": "sweep",
    "influenza": "fit",
    "measles": "fit",
    "returns": "estimate",
    "phenobarbital": "profiles",
    "ring-fit": "estimate",
}
"""The kind of plot that the gallery shows of each example."""


def save_small(figure, path, width):
    """Save with a palette, which takes a fraction of the bytes."""
    drawn = io.BytesIO()
    figure.savefig(drawn, format="png", dpi=width / figure.get_figwidth())
    Image.open(drawn).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(path, optimize=True)


def finding_the_flow(result):
    """The truth above the estimate, at a few times."""
    run = result.dataset.isel(point=0, member=0, field=0)
    limit = float(abs(run["truth"]).max())
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    rows = figure.subplots(2, len(README_TIMES), subplot_kw={"xticks": [], "yticks": []})
    for row, variable, label in zip(
        rows, ("truth", "estimate"), ("the truth", "the filter's estimate"), strict=True
    ):
        row[0].set_ylabel(label, fontsize=13)
        for axes, time in zip(row, README_TIMES, strict=True):
            field = run[variable].sel(time=time, method="nearest")
            axes.imshow(
                field, origin="lower", cmap="RdBu_r", vmin=-limit, vmax=limit, interpolation="bicubic"
            )
    for axes, time in zip(rows[0], README_TIMES, strict=True):
        axes.set_title(f"t = {time}", fontsize=13)
    return figure


if __name__ == "__main__":
    for name in sys.argv[1:] or PLOTS:
        result = twinrun.run(DOCS.parent / f"examples/{name}.yaml")
        print(f"{name}: {result.statistics()['answer']}", flush=True)
        save_small(result.plot(PLOTS[name]), FIGURES / f"gallery/{name}.png", SMALL_WIDTH)
        if name == "turbulence":
            save_small(finding_the_flow(result), FIGURES / "finding-the-flow.png", README_WIDTH)
