"""A real Chromium, whose pages may raise no error and ask no other host for anything."""

import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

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
        page.on(
            "request",
            lambda sent: (
                "//127.0.0.1:" in sent.url or sent.url.startswith("data:") or faults.append(sent.url)
            ),
        )
        page.on("dialog", lambda box: box.accept() if box.type == "confirm" else faults.append(box.message))
        yield page
        assert not faults
