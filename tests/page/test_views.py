"""Maps with a time slider, forecasts, posteriors and groups, as a user meets them."""

import numpy as np
import pytest
from browsing import picture, plotted
from playwright.sync_api import expect
from processes import ROOT
from specs import TWO_FIELDS, csv


def opened(server, page, spec, **overrides):
    id = server.client.wait(server.client.submit(spec, overrides=overrides))["id"]
    page.goto(f"{server.url}/#/experiments/{id}")
    return id


def drawn(figure, key):
    """Of the first trace of each plot."""
    return figure.locator(".js-plotly-plot").evaluate_all(
        f"(plots) => plots.map((plot) => plot.data[0].{key})"
    )


def test_a_field_is_mapped_at_any_time_and_played(server, page):
    id = opened(server, page, TWO_FIELDS)
    figure = plotted(page, "A map of the field")
    caption, slider = figure.locator("figcaption"), figure.get_by_role("slider", name="Time")
    expect(caption).to_contain_text("u at t = 2.")
    figure.get_by_label("Field").press("ArrowDown")
    expect(caption).to_contain_text("v at t = 2.")
    expect(figure.get_by_label("Field")).to_be_focused()
    tops = drawn(figure, "zmax")

    held = []
    page.route("**/map/frame?*", lambda route: held.append(route))
    slider.hover()
    box = slider.bounding_box()
    page.mouse.down()
    page.mouse.move(box["x"], box["y"] + box["height"] / 2, steps=10)
    page.mouse.up()
    expect(slider).to_have_attribute("aria-valuetext", "t = 0")
    assert len(held) == 1 and figure.locator(".heatmaplayer image").count() == 4
    page.unroute_all(behavior="ignoreErrors")  # which lets the request go on
    expect(caption).to_contain_text("v at t = 0.")
    page.keyboard.press("ArrowRight")
    expect(caption).to_contain_text("v at t = 0.1.")
    run = server.client.dataset(id).sel(point=0, member=0, field="v").isel(time=1)
    expected = [run.truth, run.estimate, run.estimate - run.truth, run.estimate_std]
    np.testing.assert_allclose(drawn(figure, "z"), expected, atol=1e-3)
    assert drawn(figure, "zmax") == tops

    for key in ("End", "ArrowLeft", "ArrowLeft", "Shift+Tab", "Space"):
        page.keyboard.press(key)
    expect(slider).to_have_attribute("aria-valuetext", "t = 2")
    expect(figure.get_by_role("button", name="Play")).to_be_focused()
    expect(caption).to_contain_text("v at t = 2.")
    picture(page, "field")
    page.route("**/map/frame?*", lambda route: held.append(route))
    page.keyboard.press("Space")  # from the start, until it meets a time that it has to fetch
    expect(slider).to_have_attribute("aria-valuetext", "t = 0.2")
    figure.get_by_role("button", name="Pause").click()
    page.unroute_all(behavior="ignoreErrors")
    expect(caption).to_contain_text("v at t = 0.2.")
    expect(figure.get_by_role("button", name="Play")).to_be_visible()

    expect(page.locator(".view.groups tbody")).to_contain_text("buoys")
    expect(page.locator(".view.groups")).to_contain_text("should be near 1")
    expect(page.locator(".view.regions tbody tr")).to_have_count(2)


@pytest.mark.slow
def test_the_animation_is_of_the_chosen_field(server, page, tmp_path):
    id = opened(server, page, TWO_FIELDS, **{"time.end": 0.3})
    figure = plotted(page, "A map of the field")
    figure.get_by_label("Field").press("ArrowDown")
    expect(figure).to_contain_text("v at t = 0.3")
    with page.expect_download() as download:
        figure.get_by_role("link", name="GIF").click()
    expected = server.client.plot(id, "map", tmp_path / "a.gif", field="v")
    assert download.value.path().read_bytes() == expected.read_bytes()


@pytest.mark.slow
def test_a_forecast_has_its_numbers_for_any_column_and_series(server, page, tmp_path):
    x, y = np.random.default_rng(0).normal(size=(2, 16))
    days = [f"2020-02-{day}" for day in range(21, 29)]
    path = csv(tmp_path, who=["a"] * 8 + ["b"] * 8, date=days * 2, x=x, y=y)
    spec = {
        "model": {"name": "equations", "equations": {"x": 0, "y": 0}},
        "observations": {"data": path, "series": "who", "noise_std": 1, "format": {"time_unit": "day"}},
        "filter": {"name": "kalman", "model_covariance": 1, "initial_covariance": 2},
        "ensemble": {"initial": [0, 0]},
        "time": {"dt": 1, "end": 10},
        "diagnostics": {"leads": [1, 2]},
    }
    opened(server, page, spec)
    view = page.locator(".view.fit")
    figure = plotted(page, "what was expected")
    expect(view).to_contain_text("Back-test")
    view.get_by_label("Column").press("End")
    expect(view).not_to_contain_text("x: median")
    view.get_by_label("Series").press("End")
    expect(figure.locator("figcaption")).to_contain_text("series = b")
    expect(view.get_by_label("Series")).to_be_focused()
    measured = "(plot) => plot.data.filter((trace) => trace.name === 'measured').map((trace) => trace.y)"
    np.testing.assert_allclose(figure.locator(".js-plotly-plot").evaluate(measured), [y[8:]])
    view.get_by_text("The forecast in numbers").click()
    expect(view.get_by_role("cell", name="2020-03-02")).to_be_visible()
    picture(page, "forecast")


@pytest.mark.slow
def test_a_posterior_shows_each_case_and_how_they_compare(server, page):
    cases = {"level": {}, "falling": {"model.equations.volume": -30}}
    opened(server, page, ROOT / "examples/nile-posterior.yaml", cases=cases, **{"search.samples": 200})
    view = page.locator(".view.posterior")
    expect(view).to_contain_text("Medians and intervals (level)")
    expect(view.get_by_role("row", name="falling")).to_contain_text("clearly worse")
    view.get_by_role("combobox").press("End")
    expect(view).to_contain_text("Medians and intervals (falling)")
    for description in ("over its prior", "for pairs of values", "what was expected"):
        expect(plotted(page, description).locator("figcaption")).to_contain_text("falling")
    expect(page.locator("#problem")).to_be_empty()
    assert plotted(page, "for pairs of values").locator(".point").last.bounding_box()["width"] > 2
    picture(page, "posterior")
