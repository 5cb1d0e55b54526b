"""Uploading a file of measurements, seeing how it is read, and correcting that."""

import itertools
import re

import pytest
import yaml
from browsing import enter, paste_spec, picture, plotted, spec_text
from playwright.sync_api import expect
from processes import ROOT
from specs import small

OWN_SPEC = """\
name: mine  # a comment of mine
model: {name: equations, equations: {x: 0}}
observations:
  columns: [x]
  noise_std: 1  # of the gauge
filter: {name: kalman, initial_covariance: 100}
time: {dt: 1}
"""
COMMAS = "time;x;Temp, max;Temp\n0;1,5;3;4\n1;-9,50;4;5\n2;-9;5;6\n3;5;6;8\n"


@pytest.fixture
def home(server, page):
    page.goto(server.url)
    expect(page.locator("#verdict")).to_contain_text("100 runs")
    return page


def upload(page, path, text=None):
    if text is not None:
        path.write_text(text)
    page.locator("#upload").set_input_files(path)
    expect(page.locator("#uploaded")).to_contain_text(path.name)


def format_of(page):
    return yaml.safe_load(spec_text(page))["observations"].get("format")


def test_every_field_that_corrects_a_file_takes_keys_and_tab(home):
    upload(home, ROOT / "examples/nile.csv")
    home.get_by_label("Time column").click()
    fields = home.locator("#format input").all()
    assert len(fields) == 8
    for field in fields:
        expect(field).to_be_focused()
        before = field.input_value()
        home.keyboard.press("End")
        home.keyboard.type("7")
        expect(field).to_have_value(f"{before}7")
        home.keyboard.press("Backspace")
        home.keyboard.press("Tab")


def test_marks_and_names_may_hold_commas_and_the_comments_stay(home, tmp_path):
    paste_spec(home, OWN_SPEC)
    upload(home, tmp_path / "commas.csv", COMMAS)
    enter(home, "Marks for no value", "-9,5, NA,-99", "Tab")
    enter(home, "Columns to ignore", "Temp, max")
    expect(home.locator("#first-rows thead th")).to_have_text(["time", "t", "x", "Temp"])
    expect(home.locator("#first-rows td:nth-child(3)")).to_have_text(["1.5", "\N{EN DASH}", "-9", "5"])
    assert format_of(home) == {"missing": ["-9,5", "NA", -99], "ignore": ["Temp, max"]}
    expect(home.get_by_label("Marks for no value")).to_have_value("-9,5; NA; -99")
    assert all(comment in spec_text(home) for comment in re.findall("#.*", OWN_SPEC))

    enter(home, "Time unit", "fortnight")
    expect(home.get_by_label("Time unit")).to_have_accessible_description(re.compile("must be like `day`"))
    expect(home.locator("#format .refusal")).to_be_in_viewport()
    enter(home, "Time unit", "")
    expect(home.locator("#format .refusal")).to_have_count(0)


def test_the_preview_names_the_file_of_a_restored_draft(home, tmp_path):
    upload(home, tmp_path / "first.csv", "time,x\n0,1\n1,2\n2,4\n")
    first = spec_text(home)
    upload(home, tmp_path / "second.csv", "time,y\n0,1\n1,2\n")
    home.reload()
    expect(home.locator("#uploaded")).to_contain_text("second.csv has 2 rows")
    home.get_by_text("Earlier drafts").click()
    home.locator("#drafts").get_by_role("button").first.click()
    expect(home.locator("#uploaded")).to_contain_text("first.csv has 3 rows")
    assert spec_text(home) == first


def test_a_starting_spec_follows_corrections_until_it_is_edited(home, tmp_path):
    home.get_by_label("Preset").select_option("my measurements")
    expect(home.locator("#verdict")).to_contain_text("drop a file")
    rows = "".join(f"01/{month:02}/2024,{month % 3}\n" for month in range(1, 10))
    upload(home, tmp_path / "<b>.csv", f"date,<i>x</i>\n{rows}")
    expect(home.get_by_label("Order of dates")).to_have_accessible_description(re.compile("day or the month"))
    enter(home, "Order of dates", "day_first")
    expect(home.get_by_label("Time unit")).to_have_value("month")
    enter(home, "Time unit", "fortnight")
    expect(home.get_by_label("Time unit")).to_have_accessible_description(re.compile("must be like `day`"))
    enter(home, "Time unit", "day")
    expect(home.locator("#uploaded")).to_contain_text("t = 0 to 244")
    assert yaml.safe_load(spec_text(home))["time"]["dt"] > 28
    enter(home, "Time unit", "")
    expect(home.get_by_label("Time unit")).to_have_value("month")
    expect(home.locator("#verdict")).to_contain_text("A search of")
    expect(plotted(home, "The values as they were read")).to_contain_text("<i>x</i>")

    paste_spec(home, f"# mine\n{spec_text(home)}")
    enter(home, "Time 0 is", "2023-01-01")
    expect(home.locator("#uploaded")).to_contain_text("t = 12 to 20")
    assert spec_text(home).startswith("# mine")


def test_an_empty_file_is_refused_beside_the_field(home, tmp_path):
    (tmp_path / "empty.csv").touch()
    home.locator("#upload").set_input_files(tmp_path / "empty.csv")
    expect(home.get_by_text("empty.csv was not used: it is empty")).to_be_in_viewport()


def test_a_wrong_choice_of_run_is_refused_beside_its_field(server, page):
    status = server.client.wait(server.client.submit(small()))
    page.set_viewport_size({"width": 360, "height": 500})
    page.goto(f"{server.url}/#/experiments/{status['id']}")
    plotted(page, "Error against time")
    for label, text, message in [("Member", "99", "use 0 to 7"), ("Tolerance", "tiny", "number")]:
        enter(page, label, text)
        field = page.get_by_label(label, exact=True)
        expect(field).to_have_accessible_description(re.compile(message))
        expect(page.locator(".refusal")).to_be_in_viewport()
        expect(field).to_be_in_viewport()
        enter(page, label, "")
        expect(page.locator(".refusal")).to_have_count(0)


@pytest.mark.slow
def test_from_a_file_to_a_fit_and_a_forecast(home):
    upload(home, ROOT / "examples/nile.csv")
    plotted(home, "The values as they were read")
    picture(home, "starting-spec")
    home.get_by_role("button", name="Run", exact=True).click()
    expect(home.locator("#status")).to_contain_text("succeeded")
    expect(home.locator("#answer")).to_contain_text("The best fit is")
    plotted(home, "what was expected of them")
    labels = plotted(home, "The score over what the search tried").locator(".xtick text")
    expect(labels.first).to_be_visible()
    boxes = sorted((label.bounding_box() for label in labels.all()), key=lambda box: box["x"])
    assert len(boxes) > 2
    assert all(left["x"] + left["width"] + 2 < right["x"] for left, right in itertools.pairwise(boxes))
