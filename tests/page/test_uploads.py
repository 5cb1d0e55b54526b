"""Uploading a file of measurements, seeing how it is read, and correcting that."""

from browsing import paste_spec
from playwright.sync_api import expect
from processes import ROOT


def test_every_field_that_corrects_a_file_takes_keys_and_tab(server, page):
    page.goto(server.url)
    expect(page.locator("#verdict")).to_contain_text("100 runs")
    paste_spec(page, (ROOT / "examples/sunspots.yaml").read_text())
    page.locator("#upload").set_input_files(ROOT / "examples/sunspots.csv")
    expect(page.locator("#uploaded")).to_contain_text("309 rows")
    page.get_by_label("Time column").click()
    fields = page.locator("#format input").all()
    assert len(fields) == 7
    for field in fields:
        expect(field).to_be_focused()
        before = field.input_value()
        page.keyboard.press("End")
        page.keyboard.type("7")
        expect(field).to_have_value(f"{before}7")
        page.keyboard.press("Backspace")
        page.keyboard.press("Tab")
