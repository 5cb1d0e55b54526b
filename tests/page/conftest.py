"""A real browser, whose pages may raise no error and ask no other host for anything.

It is Chromium, unless FIREFOX names an ordinary Firefox, which Playwright then drives over WebDriver BiDi.
"""

import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

expect.set_options(timeout=60_000)

# Firefox looks up no names, and does none of its own errands on the network.
OFFLINE = {
    "network.dns.disabled": True,
    "network.proxy.type": 0,
    "network.trr.mode": 5,
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
    "network.prefetch-next": False,
    "services.settings.server": "data:,#remote-settings-dummy/v1",
    "app.normandy.enabled": False,
    "app.update.disabledForTesting": True,
    "browser.newtabpage.enabled": False,
    "browser.region.network.url": "",
    "browser.safebrowsing.downloads.enabled": False,
    "browser.safebrowsing.update.enabled": False,
    "datareporting.healthreport.uploadEnabled": False,
    "datareporting.policy.dataSubmissionEnabled": False,
    "datareporting.usage.uploadEnabled": False,
    "dom.push.connection.enabled": False,
    "extensions.getAddons.cache.enabled": False,
    "extensions.systemAddon.update.enabled": False,
    "extensions.update.enabled": False,
    "media.gmp-manager.updateEnabled": False,
    "toolkit.telemetry.enabled": False,
}


def firefox(playwright, name):
    found = shutil.which(name) or pytest.fail(f"there is no Firefox at {name!r}; set FIREFOX to its path")
    environment = os.environ | {"MOZ_DISABLE_NONLOCAL_CONNECTIONS": "1"}
    return playwright.firefox.launch(
        channel="moz-firefox", executable_path=found, firefox_user_prefs=OFFLINE, env=environment
    )


def chromium(playwright):
    found = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if not found:
        (pytest.fail if os.environ.get("REQUIRE_BROWSER") else pytest.skip)("there is no chromium on PATH")
    return playwright.chromium.launch(executable_path=found, args=["--disable-gpu", "--disable-quic"])


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        name = os.environ.get("FIREFOX")
        yield firefox(playwright, name) if name else chromium(playwright)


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
