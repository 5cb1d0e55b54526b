"""How far an experiment is, on its page and in the list."""

import re

import pytest
from playwright.sync_api import expect
from processes import ROOT
from specs import small


@pytest.mark.slow
def test_one_long_run_shows_its_share_and_the_time_left(server, page):
    time = {"dt": 0.01, "end": 4e5, "save_every": 1e3}
    id = server.client.submit(small(name="one long run", ensemble__members=1, time=time))["id"]
    underway = re.compile(r"running, 0 of 1 runs; [1-9]\d?% done; about \d+ \w+ left")
    page.goto(server.url)
    expect(page.get_by_role("listitem").filter(has_text="one long run")).to_contain_text(underway)
    page.get_by_role("link", name="one long run").click()
    expect(page.locator("#status")).to_contain_text(underway)
    server.client.delete(id)


@pytest.mark.slow
def test_a_posterior_claims_no_share_of_its_budget(server, page):
    overrides = {"search.samples": 100_000}
    id = server.client.submit(ROOT / "examples/nile-posterior.yaml", overrides=overrides)["id"]
    page.goto(f"{server.url}/#/experiments/{id}")
    expect(page.locator("#status")).to_contain_text("runs so far; it ends when it has its answer")
    expect(page.locator("#status progress:indeterminate")).to_have_count(1)
    server.client.delete(id)
