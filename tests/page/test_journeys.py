"""The main paths through the page, from end to end."""

import json
import re

import jsonschema
import pytest
from browsing import click_at, downloaded, paste_spec, picture, plotted, spec_text
from playwright.sync_api import expect
from processes import ROOT
from proxy import Proxy
from specs import figure3, small
from twinrun.core.spec.reading import read

NAME = "<img src=x onerror=alert(1)><b>bold</b>"


def test_from_a_preset_to_a_plot_to_a_download(server, page, tmp_path):
    page.goto(server.url)
    expect(page.locator("#verdict")).to_contain_text("100 runs")
    paste_spec(page, "name: my draft")
    page.get_by_label("Preset").select_option("frank2018-modes")
    expect(page.locator("#drafts")).to_contain_text("my draft")
    expect(page.locator("#verdict")).to_contain_text("500 runs")
    text = spec_text(page).replace("members: 100", "members: 16").replace("end: 500", "end: 100")
    paste_spec(page, text.replace("gain:", "gian:"))
    expect(page.locator("#verdict")).to_contain_text(re.compile(r"Line \d+, filter.gian.*did you mean gain"))
    expect(page.locator("mark")).to_have_text("gian")
    expect(page.get_by_role("button", name="Run")).to_be_disabled()
    page.locator("#spec").get_by_text("initial_std").click()
    expect(page.locator("#help")).to_contain_text("standard deviation of Gaussian noise")
    picture(page, "mistake")
    paste_spec(page, text.replace("[4, 5, 6, 7, 8]", "[5, 8]"))
    expect(page.locator("#verdict")).to_contain_text("32 runs")
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")

    expect(page.locator("#status")).to_contain_text("succeeded, 32 of 32")
    page.reload()
    plotted(page, "The result at each point")
    page.get_by_label("Tolerance", exact=True).fill("0.001")
    page.keyboard.press("Enter")
    expect(page.locator("#statistics")).to_contain_text("below 0.001")
    expect(page.locator("#answer")).to_contain_text("point 1, observations.operator.count = 8")
    rows = page.locator("#statistics tbody tr")
    expect(rows.first).to_have_text(re.compile(r"^11.*± "))
    page.get_by_role("button", name="point", exact=True).click()
    expect(rows.first).to_have_text(re.compile(r"^02.*± "))
    click_at(page, plotted(page, "The result at each point"), 5, 0)
    expect(page.get_by_label("Point", exact=True)).to_have_value("0")
    expect(page.locator("#chosen figcaption")).to_contain_text("count = 5")
    picture(page, "experiment")
    assert downloaded(page, tmp_path / "r.zip").dataset.error.shape == (2, 16, 201)
    expect(page.locator("#lines")).to_contain_text(f"curl {server.url}/v1/experiments/")

    page.get_by_role("button", name="Get advice").click()
    expect(page.locator("#advice")).to_contain_text(re.compile("Detectable: no.*Detectable: yes"))
    picture(page, "advice")


@pytest.mark.slow
def test_the_page_and_the_api_docs_work_behind_a_proxy_that_says_nothing_of_itself(server, page, tmp_path):
    with Proxy(server.url, prefix="/lab/twinrun") as proxy:
        page.goto(f"{proxy.url}/")
        expect(page.locator("#verdict")).to_contain_text("100 runs")
        paste_spec(page, json.dumps(small()))
        expect(page.locator("#verdict")).to_contain_text("8 runs")
        page.get_by_role("button", name="Run").click()
        expect(page.locator("#status")).to_contain_text("succeeded, 8 of 8")
        plotted(page, "Members settled against time")
        assert downloaded(page, tmp_path / "r.zip").dataset.sizes["member"] == 8
        expect(page.locator("#lines")).to_contain_text(f"curl {proxy.url}/v1/experiments/")

        page.get_by_role("link", name="API", exact=True).click()
        page.get_by_text("/v1/presets").click()
        page.get_by_role("button", name="Try it out").click()
        page.get_by_role("button", name="Execute").click()
        expect(page.locator(".request-url")).to_contain_text(f"{proxy.url}/v1/presets")
        expect(page.locator(".live-responses-table")).to_contain_text("frank2018-fig3")
        assert not proxy.strays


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
    paste_spec(page, (ROOT / "examples/sunspots.yaml").read_text())
    expect(page.locator("#verdict")).to_contain_text("observations.data")
    dropped = page.evaluate_handle(
        "(text) => "
        "{ const files = new DataTransfer(); files.items.add(new File([text], 'spots.csv')); return files; }",
        (ROOT / "examples/sunspots.csv").read_text(),
    )
    page.dispatch_event("#editor", "drop", {"dataTransfer": dropped})
    expect(page.locator("#uploaded")).to_contain_text("309 rows from 1700 to 2008, which is t = 0 to 308")
    page.get_by_label("Time 0 is").fill("1690")
    page.keyboard.press("Enter")
    expect(page.locator("#uploaded")).to_contain_text("t = 10 to 318")
    picture(page, "dropped")
    page.get_by_role("button", name="Run").click()
    plotted(page, "The estimate against time")
    expect(page.locator("#statistics")).to_contain_text("log likelihood")
    expect(page.locator("#status")).to_contain_text("succeeded")
    expect(page.get_by_role("figure", name="The estimate")).to_contain_text("damping = 0.3, period = 11")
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


def test_from_a_heat_map_to_a_run_and_two_experiments_side_by_side(server, page):
    sweep = {"filter.gain": [1, 3, 10, 30], "ensemble.initial_std": [0.1, 0.2, 0.3, 0.4]}
    first = server.client.wait(server.client.submit(small(name="gain and start", sweep=sweep)))
    server.client.wait(
        server.client.submit(small(name="gain and more", cases={NAME: {"filter.gain": 5}, "b": {}}))
    )
    page.goto(f"{server.url}/#/experiments/{first['id']}")
    heat_map = plotted(page, "The result at each point")
    plotted(page, "Members settled")
    picture(page, "page")
    expect(page.locator("#answer")).to_contain_text("of its 8 runs diverged or lost the truth")
    click_at(page, heat_map, 0.3, 1)
    expect(page.get_by_label("Point", exact=True)).to_have_value("2")
    errors = server.client.dataset(first)["error"][2].values
    expect(page.locator("#chosen figcaption")).to_contain_text("Click to see a member")
    member = int(errors[:, 10].argmax())
    click_at(page, plotted(page, "Error against time"), 1, errors[member, 10])
    page.get_by_role("button", name=f"Show the trajectory of point 2, member {member}").click()
    expect(plotted(page, "The estimate against time")).to_contain_text("truth")
    assert (server.client.dataset(page.url.rpartition("/")[2])["error"].values[0, 0] == errors[member]).all()

    page.emulate_media(color_scheme="dark")
    page.goto(server.url)
    page.get_by_label("Search").fill("gain and m")
    expect(page.get_by_role("listitem")).to_contain_text(["The best of 2 by rmse is point"])
    page.get_by_label("Compare gain and more").check()
    page.get_by_label("Search").fill(first["id"])
    page.get_by_label("Compare gain and start", exact=True).check()
    page.get_by_text("Compare the two").click()
    expect(page.get_by_role("figure").first).to_contain_text(NAME[:25])
    expect(page.locator("#experiment table")).to_contain_text("sweep.filter.gain")
    picture(page, "compare")


def test_a_report_is_one_file_and_the_docs_work_offline(server, page, tmp_path):
    status = server.client.wait(
        server.client.submit(small(name=NAME, cases={NAME: {"filter.gain": 5}, "b": {}}))
    )
    page.set_content(server.client.report(status, tmp_path / "a.html").read_text())
    expect(page.get_by_role("heading", name=NAME)).to_be_visible()
    expect(page.locator("body")).to_contain_text(
        re.compile(r"The best of 2.*numpy \d.*Frank & Zhuk \(2018\)", re.S)
    )
    expect(page.get_by_alt_text("The sweep plot")).to_have_js_property("naturalWidth", 864)
    picture(page, "report")
    page.goto(f"{server.url}/docs")
    expect(page.get_by_text("/v1/validate")).to_be_visible()


def test_the_schema_accepts_the_examples_and_finds_a_misspelt_key(server):
    schema = jsonschema.Draft202012Validator(server.http.get("/schema.json").json())
    for path in ROOT.glob("examples/*.yaml"):
        schema.validate(read(path))
    assert not schema.is_valid(small(filter__gian=1))
