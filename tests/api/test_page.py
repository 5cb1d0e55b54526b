"""The page in a real Chromium. SCREENSHOTS names a folder for pictures of it."""

import os
import re
import shutil

import pytest
import twinrun
from playwright.sync_api import expect, sync_playwright
from processes import ROOT
from specs import figure3, small

NAME = "<img src=x onerror=alert(1)><b>bold</b>"
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    found = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if not found:
        (pytest.fail if os.environ.get("REQUIRE_BROWSER") else pytest.skip)("there is no chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found, args=["--disable-gpu", "--disable-quic"])


@pytest.fixture
def page(browser):
    with browser.new_context(viewport={"width": 1280, "height": 800}) as context:
        page, faults = context.new_page(), []
        page.on("pageerror", faults.append)
        page.on("request", lambda sent: "//127.0.0.1:" in sent.url or faults.append(sent.url))
        page.on("dialog", lambda box: box.accept() if box.type == "confirm" else faults.append(box.message))
        yield page
        assert not faults


def picture(page, name):
    if folder := os.environ.get("SCREENSHOTS"):
        page.screenshot(path=f"{folder}/{name}.png", full_page=True)


def plotted(page, description):
    expect(page.get_by_alt_text(description)).to_have_js_property("naturalWidth", 864)


def downloaded(page, path):
    with page.expect_download() as download:
        page.get_by_text("Download Zarr").click()
    download.value.save_as(path)
    return twinrun.open(path)


def test_from_a_preset_to_a_plot_to_a_download(server, page, tmp_path):
    page.goto(server.url)
    page.get_by_label("Preset").select_option("frank2018-modes")
    expect(page.locator("#verdict")).to_contain_text("500 runs")
    editor = page.get_by_label("Spec, in YAML")
    text = editor.input_value().replace("members: 100", "members: 16").replace("end: 500", "end: 100")
    editor.fill(text.replace("gain:", "gian:"))
    expect(page.locator("#verdict")).to_contain_text(re.compile(r"Line \d+, filter.gian.*did you mean gain"))
    expect(page.locator("mark")).to_have_text("gian")
    expect(page.get_by_role("button", name="Run")).to_be_disabled()
    picture(page, "mistake")
    editor.fill(text.replace("[4, 5, 6, 7, 8]", "[5, 8]"))
    expect(page.locator("#verdict")).to_contain_text("32 runs")
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")

    expect(page.locator("#status")).to_contain_text("succeeded, 32 of 32")
    page.reload()
    plotted(page, "The result at each point")
    page.get_by_label("Tolerance").fill("0.001")
    page.keyboard.press("Enter")
    expect(page.locator("#statistics")).to_contain_text("below 0.001")
    with page.expect_response(re.compile(r"sweep\.png.*point=1")):
        page.get_by_label("Point").select_option("observations.operator.count = 8")
    picture(page, "experiment")
    assert downloaded(page, tmp_path / "r.zip").dataset.error.shape == (2, 16, 201)
    expect(page.locator("#lines")).to_contain_text(f"curl {server.url}/v1/experiments/")

    page.get_by_role("button", name="Get advice").click()
    expect(page.locator("#advice")).to_contain_text(re.compile("Detectable: no.*Detectable: yes"))
    picture(page, "advice")


@pytest.mark.slow
def test_the_list_shows_names_as_text_and_cancels_and_deletes_at_phone_width(server, page):
    status = server.client.submit(figure3(name=NAME, ensemble__members=50_000, time__save_every=1))
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(server.url)
    page.get_by_role("link", name=NAME).click()
    plotted(page, "Members settled against time")
    expect(page.get_by_role("heading", name=NAME)).to_be_visible()
    expect(page.locator("#status")).to_contain_text("running")
    picture(page, "phone-experiment")
    assert page.evaluate("() => document.documentElement.scrollWidth") == 360
    page.go_back()
    item = page.get_by_role("listitem").filter(has_text=NAME)
    item.get_by_role("button", name="Cancel").click()
    expect(item).to_contain_text("cancelled")
    picture(page, "phone-home")
    assert page.evaluate("() => document.documentElement.scrollWidth") == 360
    item.get_by_role("button", name="Delete").click()
    expect(item).to_have_count(0)
    page.goto(f"{server.url}/#/experiments/{status['id']}")
    expect(page.get_by_text("there is no experiment")).to_be_visible()


def test_measurements_are_uploaded(server, page):
    page.goto(server.url)
    expect(page.locator("#verdict")).to_contain_text("100 runs")
    page.get_by_label("Spec, in YAML").fill((ROOT / "examples/sunspots.yaml").read_text())
    expect(page.locator("#verdict")).to_contain_text("observations.data")
    page.get_by_label("Measurements").set_input_files(ROOT / "examples/sunspots.csv")
    expect(page.locator("#uploaded")).to_contain_text("309 rows")
    page.get_by_role("button", name="Run").click()
    plotted(page, "The estimate against time")
    expect(page.locator("#statistics")).to_contain_text("log likelihood")
    picture(page, "measurements")


@pytest.mark.slow
def test_it_asks_for_the_token_and_says_when_the_service_is_gone(processes, page, tmp_path):
    server = processes.serve("--workers", 1, env={"TWINRUN_TOKEN": "secret"})
    page.goto(f"{server.url}/#/experiments/{server.client.submit(small())['id']}")
    page.get_by_label("Token").fill("guess")
    page.keyboard.press("Enter")
    expect(page.get_by_text("That token is wrong")).to_be_visible()
    page.get_by_label("Token").fill("secret")
    page.keyboard.press("Enter")
    plotted(page, "Error against time")
    assert downloaded(page, tmp_path / "r.zip").dataset.error.notnull().all()
    assert "secret" not in page.content()
    server.kill()
    expect(page.get_by_text("The service is unreachable")).to_be_visible()
