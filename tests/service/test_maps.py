"""The plots of fields show the store's values, at the right places."""

import io

import numpy as np
import pytest
import twinrun
from grid_problems import axis, drifting, places_of, twin
from PIL import Image
from specs import changed
from twinrun.core.grids.grid import Grid
from twinrun.service.results import plots
from twinrun.service.results.plots import maps, spectra

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

GRID = {"x": axis(8, 4), "y": axis(6, 3, start=1)}
SENSORS = {"kind": "points", "field": "v", "x": [0.3, 2], "y": [1.5, 3.2]}
SAVED = {"save": ["truth", "estimate", "estimate_std"]}
SPEC = changed(twin(drifting(GRID, "uv"), SENSORS), time__save_every=1, ensemble__members=2) | SAVED


@pytest.fixture(scope="module")
def result():
    return twinrun.run(SPEC)


def images(figure):
    return {axes.get_title(): axes.images[0] for axes in figure.axes if axes.images}


def test_a_map_has_the_four_fields_and_the_sensors(result):
    run = result.dataset.sel(point=0, member=1, time=2, field="v")
    drawn = images(result.plot("map", time=2.2, field="v", member=1))
    expected = [run.truth, run.estimate, run.estimate - run.truth, run.estimate_std]
    assert [*drawn] == ["truth", "estimate", "error", "spread"]
    for image, values in zip(drawn.values(), expected, strict=True):
        np.testing.assert_array_equal(image.get_array(), values)
        assert image.origin == "lower" and image.get_extent() == [-0.25, 3.75, 0.75, 3.75]
    np.testing.assert_allclose(drawn["error"].axes.lines[0].get_data(), [SENSORS["x"], SENSORS["y"]])
    assert not images(result.plot("map", field="u"))["error"].axes.lines[0].get_visible()
    trace = plots.interactive(drawn["truth"].figure)["data"][0]
    np.testing.assert_allclose(trace["z"], run.truth, atol=1e-3)
    np.testing.assert_allclose(trace["y"], run.y)


def test_a_large_map_is_thinned(result, monkeypatch):
    monkeypatch.setattr(maps, "_MOST_POINTS", 4)
    image = images(result.plot("map"))["truth"]
    np.testing.assert_array_equal(image.get_array(), result.dataset.truth[0, 0, -1, 0, ::2, ::2])
    assert image.get_extent() == [-0.5, 3.5, 0.5, 3.5]


@pytest.mark.parametrize(
    "options, message",
    [
        ({"time": 4}, "use 0 to 3"),
        ({"field": "w"}, "no field"),
        ({"z": 0}, "no such axis"),
        ({"member": 2}, "0 to 1"),
    ],
)
def test_a_bad_choice_is_refused(result, options, message):
    with pytest.raises(twinrun.SpecError, match=message):
        result.plot("map", **options)


def test_lines_and_slices_from_a_store_of_different_grids():
    line, box = {"x": axis(48, 1)}, {"x": axis(4, 1), "y": axis(4, 1), "z": axis(3, 3)}
    cases = {"line": {"model": drifting(line)}, "box": {"model": drifting(box)}}
    result = twinrun.run(
        twin(drifting(line), {"kind": "identity"}, {"name": "none"}) | {"save": ["truth"], "cases": cases}
    )
    truth = result.dataset.truth[:, 0, -1].values
    np.testing.assert_array_equal(result.plot("map", point=0).axes[0].lines[0].get_ydata(), truth[0])
    np.testing.assert_array_equal(
        images(result.plot("map", point=1, z=2))["truth"].get_array().ravel(), truth[1, 32:]
    )
    with pytest.raises(twinrun.SpecError, match=r"save: \[truth, estimate\]"):
        result.plot("error_spectrum")


def test_a_map_of_measurements_has_no_truth():
    spec = changed(SPEC, observations={"operator": SENSORS, "noise_std": 0.5}, save=[])
    spec["observations"]["data"] = np.array([[1, 0.1, 0.2], [2, 0.3, 0.1]])
    assert [*images(twinrun.run(spec).plot("map"))] == ["estimate", "spread"]


def test_the_spectra_sum_to_the_mean_squares(result):
    run = result.dataset.sel(point=0, member=0, field="v", time=slice(1, None))
    lines = result.plot("error_spectrum", field="v").axes[0].lines
    for line, values in zip(lines, [run.truth, run.estimate, run.estimate - run.truth], strict=True):
        assert np.nansum(line.get_ydata()) == pytest.approx(float((values**2).mean()))


@pytest.mark.parametrize(
    "periodic, wall, wave", [(True, "fixed", np.sin), (False, "fixed", np.sin), (False, "no_flux", np.cos)]
)
def test_a_known_wave_lies_in_its_shell(periodic, wall, wave):
    grid = {"x": axis(16, 6), "y": axis(9, 3, periodic=periodic)}
    places, checked = places_of(grid), Grid.model_validate(grid)
    field = (
        2 * np.cos(np.pi * places["x"]) * wave(2 * np.pi * 2 / 3 * places["y"])
    )  # 3 and 4 waves in the length 6
    shells, width = spectra._shells(checked)
    found = np.bincount(shells.astype(int), spectra._squares(field.reshape(9, 16), checked, wall).ravel())
    np.testing.assert_allclose(found, width * np.arange(len(found)) == 5, atol=1e-14)


def test_an_animation_has_a_frame_for_each_time(result, tmp_path):
    figure = result.plot("animation")
    figure.savefig(tmp_path / "a.gif")
    with Image.open(tmp_path / "a.gif") as gif:
        assert gif.n_frames == 4
    figure.frames[1]()
    np.testing.assert_array_equal(images(figure)["truth"].get_array(), result.dataset.truth[0, 0, 1, 0])
    assert Image.open(io.BytesIO(plots.encode(figure, "png"))).size[0] == 864


def test_a_report_has_the_map(result, tmp_path):
    text = result.report(tmp_path / "a.html").read_text()
    assert "The map plot" in text and "The error_spectrum plot" in text
