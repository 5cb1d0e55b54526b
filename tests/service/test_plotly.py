"""Heat maps, and the translation of plots for the page."""

import json

import numpy as np
import pytest
import twinrun
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from processes import ROOT
from specs import changed, small
from twinrun.service.results import plots

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

FIELD = {
    "model": {
        "name": "equations",
        "grid": {"x": {"points": 16, "length": 4}, "y": {"points": 12, "length": 3}},
        "stencil": {"u": "v - dx(u)", "v": "-u"},
    },
    "observations": {
        "operator": {"kind": "points", "field": "v", "count": 9},
        "interval": 0.1,
        "noise_std": 0.1,
        "groups": {"some": [0, 1, 2, 3], "others": [4, 5, 6, 7, 8]},
    },
    "filter": {"name": "enkf", "particles": 5},
    "ensemble": {"members": 2, "initial_std": 1},
    "time": {"dt": 0.1, "end": 1, "save_every": 0.1},
    "diagnostics": {"regions": {"west": {"x": [0, 2]}}, "leads": [0.1, 0.2]},
    "save": ["error", "truth", "estimate", "estimate_std", "rank_histogram", "lead_rmse"],
}
SQUARE = {"filter.gain": [1, 3, 10, 1e5], "ensemble.initial_std": [0.1, 0.2, 0.3, 0.4]}


def translated(figure):
    with plots.styled():
        return json.loads(json.dumps(plots.interactive(figure), allow_nan=False))


@pytest.fixture(scope="module")
def square():
    return twinrun.run(small(sweep=SQUARE))


def test_what_has_no_translation_is_named():
    figure = Figure()
    axes = figure.subplots()
    axes.plot([0, 1], "p")
    axes.bar([0], [1])
    axes.annotate("here", (0, 0))
    axes.quiver([0], [0], [1], [1])
    found = translated(figure)
    assert found["left_out"] == ["Annotation", "Quiver", "Rectangle", "the marker p"]
    assert "only the PNG and the SVG show: Annotation" in found["caption"]


@pytest.mark.slow
def test_every_kind_of_plot_translates_whole(square):
    fit = twinrun.run(ROOT / "examples/nile-fit.yaml")
    posterior = twinrun.run(ROOT / "examples/nile-posterior.yaml", overrides={"search.samples": 50})
    saved = ["error", "lyapunov_exponents", "covariance_eigenvalues"]
    kalman = twinrun.run(changed(small(save=saved), filter={"name": "extended_kalman_bucy"}))
    seen = set()
    for result in (square, fit, posterior, kalman, twinrun.run(FIELD)):
        for kind in plots.available(result._store):
            found = translated(result.plot(kind))
            assert found["data"] and not found["left_out"], kind
            seen.add(kind)
    assert seen == {*plots.KINDS}


@pytest.mark.parametrize(("quantity", "best"), [("rmse", np.nanmin), ("settled", lambda values: 1.0)])
def test_yellow_is_best(square, quantity, best):
    figure = square.plot("sweep", quantity=quantity)
    (mesh,) = figure.axes[0].collections
    red, green, blue, _ = to_rgba(mesh.to_rgba(best(mesh.get_array())))
    assert min(red, green) > 0.85 and blue < 0.3
    low, *_, high = (colour for _, colour in translated(figure)["data"][0]["colorscale"])
    assert (low if quantity == "rmse" else high).startswith(f"rgba({255 * red:.0f},{255 * green:.0f}")


def test_the_best_cell_has_a_star_and_each_cross_leads_to_its_point(square):
    points = square.statistics()["points"]
    _, crosses, star = translated(square.plot("sweep"))["data"]
    (best,) = (point for point in points if point["rank"] == 1)
    assert star["meta"]["point"] == [best["point"]]
    assert [*star["y"], *star["x"]] == [*best["parameters"].values()]
    assert crosses["meta"]["point"] == [point["point"] for point in points if point["diverged"]]
