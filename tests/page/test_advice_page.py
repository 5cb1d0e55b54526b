"""Advice on the page."""

import json

from browsing import paste_spec, picture, plotted
from playwright.sync_api import expect
from specs import outbreak


def test_advice_on_an_outbreak_is_sound_and_is_answered_and_listed_by_its_verdict(server, page):
    page.goto(server.url)
    expect(page.locator("#verdict")).to_contain_text("100 runs")
    paste_spec(page, json.dumps(outbreak()))
    page.get_by_role("button", name="Get advice").click()
    expect(page.locator("#answer")).to_contain_text("Detectable: marginal")
    expect(page.locator("#answer")).to_contain_text("at rest by t = 30")
    expect(page.locator("#advice")).to_contain_text("observe S (component 0)")
    plotted(page, "Lyapunov spectrum")
    picture(page, "outbreak")
    expect(page.get_by_role("figure")).to_have_count(1)
    expect(page.get_by_label("Tolerance")).to_be_hidden()
    shown = page.locator("#experiment").inner_text()
    assert not any(words in shown for words in ("rmse", "blew up", "truth.initial", "Points"))
    with page.expect_download() as download:
        page.get_by_text("Download the report").click()
    assert "Detectable: marginal" in download.value.path().read_text()

    page.get_by_role("link", name="twinrun").click()
    listed = page.get_by_role("listitem").filter(has_text="advice: outbreak").first
    expect(listed).to_contain_text("Detectable: marginal")
