"""A live filter's page."""

import subprocess

import pytest
import twinrun
from browsing import paste_spec, picture, plotted
from playwright.sync_api import expect
from processes import ROOT


def enter(page, *texts):
    page.get_by_label("Time", exact=True).click(click_count=3)
    for text in texts:
        page.keyboard.type(text)
        page.keyboard.press("Tab")
    page.keyboard.press("Enter")


def test_a_filter_is_started_fed_from_anywhere_forecast_saved_and_deleted(server, page, tmp_path):
    page.goto(server.url)
    expect(page.locator("#verdict")).to_contain_text("100 runs")
    paste_spec(page, (ROOT / "examples/level.yaml").read_text().replace("name: level", "name: <b>tide"))
    page.get_by_role("button", name="Start a live filter").click()
    expect(page.locator("#answer")).to_have_text("At t = 0, after 0 measurements.")
    id = page.url.split("/")[-1]

    enter(page, "1", "1,5")
    expect(page.locator("#feeding .error")).to_contain_text("give a finite number")
    enter(page, "1", "10.5")
    expect(page.locator("#estimates")).to_contain_text("10.1")  # the gain is 101 / (101 + 4)
    enter(page, "1", "10.5")
    expect(page.locator("#feeding")).to_contain_text("counts once")

    server.client.feed_filter(id, [{"time": time, "values": [10.0]} for time in (2, 3)])
    expect(page.locator("#answer")).to_have_text("At t = 3, after 3 measurements.")
    page.get_by_label("Time to forecast ahead").click()
    page.keyboard.type("5\n")
    plot = plotted(page, "The estimate against time").locator(".js-plotly-plot")
    expect(plot.locator(".legend")).to_contain_text("95% of future measurements")
    expect(plot.locator(".xtick").last).to_have_text("8")
    picture(page, "live")

    with page.expect_download() as download:
        page.get_by_text("Save the filter").click()
    download.value.save_as(tmp_path / "saved.npz")
    assert twinrun.Filter.load(tmp_path / "saved.npz").time == 3

    page.get_by_role("link", name="twinrun").click()
    listed = page.locator("#filters").get_by_role("listitem").filter(has_text="<b>tide")
    expect(listed).to_contain_text("after 3 measurements")
    listed.get_by_role("link").click()
    page.get_by_role("button", name="Delete").click()
    expect(page.locator("#home")).to_be_visible()
    expect(listed).to_have_count(0)


@pytest.mark.slow
def test_the_line_for_the_shell_feeds_the_filter_and_a_lost_filter_warns(server, page):
    id = server.client.start_filter(ROOT / "examples/level.yaml")["id"]
    page.goto(f"{server.url}/#/filters/{id}")
    expect(page.locator("#health")).to_contain_text("No warnings")
    subprocess.run(page.locator("#lines pre").inner_text(), shell=True, check=True, capture_output=True)
    expect(page.locator("#answer")).to_have_text("At t = 1, after 1 measurement.")
    server.client.feed_filter(id, [{"time": n, "values": [50.0 * (-1) ** n]} for n in range(2, 20)])
    expect(page.locator("#health .warning")).to_contain_text("innovations")
    server.client.delete_filter(id)
    expect(page.locator("#problem")).to_contain_text("there is no filter")
