"""An experiment's view: what is chosen, what is downloaded, and how it looks beside another."""

import csv
import re

import pytest
from browsing import click_at, enter, picture, plotted
from playwright.sync_api import expect
from processes import ROOT
from specs import changed, small
from twinrun.client.sources import load

SQUARE = {"filter.gain": [1, 3, 10, 1e5], "ensemble.initial_std": [0.1005, 0.1025, 0.3, 0.4]}


def finished(server, **changes):
    return server.client.wait(server.client.submit(small(**changes)))["id"]


@pytest.fixture(scope="module")
def square(server):
    return finished(server, name="square", sweep=SQUARE)


def test_a_member_with_no_point_is_of_the_best_point(server, page, square):
    best = server.client.statistics(square)["best"][0]["point"]
    assert best != 0
    page.goto(f"{server.url}/#/experiments/{square}")
    enter(page, "Member", "3")
    page.get_by_role("button", name=f"Show the trajectory of point {best}, member 3").click()
    expect(plotted(page, "The estimate against time")).to_contain_text("truth")
    again = server.client.dataset(page.url.rpartition("/")[2])["error"].values[0, 0]
    assert (again == server.client.dataset(square)["error"].values[best, 3]).all()
    assert f"point {best}," in server.http.get(f"/v1/experiments/{square}/run").json()["name"]


def test_choices_are_in_the_address_and_the_csv_and_a_diverged_cell_can_be_chosen(server, page, square):
    page.goto(f"{server.url}/#/experiments/{square}")
    expect(page.locator("#statistics")).to_contain_text(re.compile(r"0\.1005.*0\.1025|0\.1025.*0\.1005"))
    click_at(page, plotted(page, "The result at each point"), 0.3, 1e5)
    expect(page.locator("#chosen")).to_contain_text("8 diverged")
    enter(page, "Tolerance", "0.1025")
    expect(page).to_have_url(re.compile(r"\?point=14&tolerance=0\.1025$"))
    page.reload()
    expect(page.locator("#statistics")).to_contain_text("settled below 0.1025")
    expect(page.get_by_label("Point", exact=True)).to_have_value("14")
    picture(page, "diverged")
    with page.expect_download() as download:
        page.get_by_text("Download CSV").click()
    rows = csv.DictReader(download.value.path().read_text().splitlines())
    assert {row["tolerance"] for row in rows} == {"0.1025"}
    page.go_back()
    expect(page.get_by_label("Tolerance", exact=True)).to_have_value("")
    page.go_back()
    expect(page.locator("#chosen")).to_be_empty()
    enter(page, "Point", "99")
    expect(page.get_by_text("there is no point 99")).to_be_in_viewport()


@pytest.mark.slow
def test_a_phone_shows_the_score(server, page, square):
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(f"{server.url}/#/experiments/{square}")
    row = page.locator("#statistics tbody tr").first
    score = row.get_by_text("±").first
    row.get_by_role("button").scroll_into_view_if_needed()
    expect(score).to_be_in_viewport(ratio=0.99)
    plotted(page, "The result at each point")
    picture(page, "phone-sweep")


@pytest.mark.slow
def test_a_run_that_was_saved_without_its_truth_is_rerun_beside_it(server, page):
    page.goto(f"{server.url}/#/experiments/{finished(server, save=['estimate'], ensemble__members=1)}")
    expect(plotted(page, "The estimate against time")).not_to_contain_text("truth")
    page.get_by_role("button", name="Show the trajectory of point 0, member 0").click()
    expect(page.get_by_role("heading", name="point 0, member 0")).to_be_visible()
    expect(plotted(page, "The estimate against time")).to_contain_text("truth")


@pytest.mark.slow
def test_compared_plots_share_their_ranges_and_a_deleted_experiment_is_unticked(server, page):
    finished(server, name="pair near", ensemble__initial_std=1e-6, tolerances=[])
    finished(server, name="pair far", time__end=4, tolerances=[])
    page.goto(server.url)
    page.get_by_label("Compare pair near").click()
    page.get_by_label("Compare pair far").click()
    page.get_by_text("Compare the two").click()
    page.wait_for_function("""() => {
        const plots = [...document.querySelectorAll(".js-plotly-plot")];
        const ranges = plots.map(({ layout }) => String([layout.xaxis.range, layout.yaxis.range]));
        const { xaxis, yaxis } = plots[0]?.layout ?? {};
        return plots[1] && ranges[0] === ranges[1] && xaxis.range[1] >= 4 && yaxis.range[0] < -5;
    }""")
    picture(page, "ranges")
    page.go_back()
    page.get_by_role("listitem").filter(has_text="pair far").get_by_role("button", name="Delete").click()
    expect(page.get_by_text("Compare the two")).to_be_hidden()
    expect(page.get_by_label("Compare pair near")).to_be_checked()


@pytest.mark.slow
def test_a_tuning_has_its_plot_its_cases_in_the_report_and_a_winner_with_the_reported_score(server, page):
    spec = changed(load(ROOT / "examples/tuning.yaml"), time__end=40)
    spec["cases"]["extended"]["search.over"]["filter.inflation"]["high"] = 2  # too little, so it is warned of
    id = server.client.wait(server.client.submit(spec))["id"]
    page.goto(f"{server.url}/#/experiments/{id}")
    tried = plotted(page, "The score over what the search tried").locator(".scatterlayer .point")
    expect(tried.nth(5)).to_be_attached()
    score = re.search(r"analysis rmse of [\d.]+ \(95% [^)]*\)", page.locator("#answer").inner_text())[0]
    with page.expect_download() as download:
        page.get_by_text("Download the report").click()
    assert "<li>for case = extended, " in download.value.path().read_text("utf-8")
    page.get_by_role("button", name="Edit the winner").click()
    expect(page.locator("#verdict")).to_contain_text("members)")
    page.get_by_role("button", name="Run", exact=True).click()
    expect(page.locator("#answer")).to_contain_text(f"The filter has an {score}")
