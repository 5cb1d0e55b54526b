"""An ordinary Firefox, and what a user does in it with the keyboard and the mouse.

Selenium drives it, since Playwright sends WebDriver BiDi commands that Firefox 157 does not know.
"""

import os
import shutil
from contextlib import contextmanager

from selenium import webdriver
from selenium.common.exceptions import StaleElementReferenceException
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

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
WATCH = """
window.faults = [];
addEventListener("error", (event) => faults.push(event.message));
addEventListener("unhandledrejection", (event) => faults.push(String(event.reason)));
addEventListener("securitypolicyviolation", (event) => faults.push(event.violatedDirective));
"""
PLACE = """
const [plot, x] = arguments;
const trace = plot.data.find((each) => each.meta?.point !== undefined && each.x.includes(x));
const y = trace.y[trace.x.indexOf(x)];
plot.scrollIntoView({ block: "center" });
const { xaxis, yaxis } = plot._fullLayout;
const box = plot.getBoundingClientRect();
return [box.x + xaxis._offset + xaxis.d2p(x), box.y + yaxis._offset + yaxis.d2p(y)].map(Math.round);
"""


def _program(name):
    found = shutil.which(name)
    assert found, f"there is no {name} on PATH; conda-forge has firefox and geckodriver"
    return found


@contextmanager
def opened(url, downloads):
    """A `User` at this address. The page may raise no error meanwhile."""
    options = webdriver.FirefoxOptions()
    options.binary_location = _program("firefox")
    options.add_argument("-headless")
    saving = {"browser.download.folderList": 2, "browser.download.dir": str(downloads)}
    for name, value in (OFFLINE | saving).items():
        options.set_preference(name, value)
    environment = os.environ | {"MOZ_DISABLE_NONLOCAL_CONNECTIONS": "1"}
    service = webdriver.FirefoxService(_program("geckodriver"), env=environment)
    with webdriver.Firefox(options, service) as driver:
        driver.set_window_size(1280, 900)
        driver.get(url)
        driver.execute_script(WATCH)
        yield User(driver)
        assert not driver.execute_script("return window.faults")


class User:
    def __init__(self, driver):
        self.driver = driver

    def until(self, condition, wanted):
        wait = WebDriverWait(self.driver, 180, ignored_exceptions=[StaleElementReferenceException])
        return wait.until(lambda _: condition(), f"expected {wanted}")

    def sees(self, selector, text=""):
        """The first element that has this text, once there is one."""

        def found():
            elements = self.driver.find_elements(By.CSS_SELECTOR, selector)
            return next((each for each in elements if text in each.get_property("textContent")), None)

        return self.until(found, f"{text!r} in {selector}")

    def types(self, *keys):
        ActionChains(self.driver, duration=0).send_keys(*keys).perform()

    def replaces(self, selector, *keys):
        self.sees(selector).click()
        ActionChains(self.driver).key_down(Keys.CONTROL).send_keys("a").key_up(Keys.CONTROL).perform()
        self.types(Keys.BACKSPACE, *keys)

    def sees_plot(self, description):
        figure = f'figure[aria-label*="{description}"]'
        self.sees(f"{figure} :is(.scatterlayer .trace, .heatmaplayer image)")
        return self.sees(f"{figure} .js-plotly-plot")

    def clicks_at(self, plot, x):
        """On the point of a sweep that has this value."""
        actions = ActionChains(self.driver)
        actions.w3c_actions.pointer_action.move_to_location(*self.driver.execute_script(PLACE, plot, x))
        actions.perform()
        self.sees(".hovertext")
        ActionChains(self.driver).click().perform()

    def picture(self, name):
        if folder := os.environ.get("SCREENSHOTS"):
            self.driver.save_full_page_screenshot(f"{folder}/firefox-{name}.png")
