"""The main paths through the page, in Firefox. `make test-firefox` runs them."""

import twinrun
from firefox.user import opened
from selenium.webdriver import Keys

EDITOR = "#spec [contenteditable]"
SPEC = """\
model: {name: lorenz63}
observations: {noise_std: 1, interval: 0.1}
ensemble: {members: 4, initial_std: 1}
time: {dt: 0.01, end: 2}
sweep: {filter.inflation: [1, 2]}
filter: {name: kalman, inflatoin: 1}"""
FILE = "year;flow\n" + "".join(f"{1990 + n};{'-9,5' if n == 1 else f'{n * 7 % 5},25'}\n" for n in range(20))


def test_from_typing_a_spec_to_a_plot_to_a_download(server, tmp_path):
    with opened(server.url, tmp_path) as user:
        user.sees("#verdict", "100 runs")
        user.replaces(EDITOR, SPEC.replace("\n", Keys.ENTER))
        user.sees("#verdict", "Line 6, filter.inflatoin")
        assert not user.sees("#run").is_enabled()
        user.picture("mistake")
        user.types(Keys.LEFT * len("n: 1}"), Keys.BACKSPACE * 2, "io")
        user.sees("#verdict", "8 runs")
        user.sees("#run").click()
        user.sees("#status", "succeeded, 8 of 8")

        id = user.driver.current_url.rpartition("/")[2]
        dataset = server.client.dataset(id)
        user.sees_plot("Error against time")
        sweep = user.sees_plot("The result at each point")
        user.clicks_at(sweep, 2)
        user.sees("#chosen figcaption", "inflation = 2")
        assert user.sees("#point").get_property("value") == "1"
        user.picture("experiment")

        user.sees("#actions a", "Download Zarr").click()
        path = tmp_path / f"{id}.zarr.zip"
        user.until(lambda: path.exists() and path.stat().st_size, "the download")
        assert twinrun.open(path).dataset["error"].equals(dataset["error"])


def test_from_a_file_and_its_correction_to_a_forecast(server, tmp_path):
    (tmp_path / "flow.csv").write_text(FILE)
    with opened(server.url, tmp_path) as user:
        user.sees("#verdict", "100 runs")
        user.sees("#upload").send_keys(str(tmp_path / "flow.csv"))
        user.sees("#uploaded", "flow.csv has 20 rows from 1990 to 2009")
        user.sees("#first-rows tr:nth-child(2)", "-9.5")
        user.replaces("[name=missing]", "-9,5", Keys.TAB)
        user.sees("#first-rows tr:nth-child(2)", "\N{EN DASH}")
        user.replaces("[name=origin]", "soon", Keys.ENTER)
        user.sees("#format .refusal", "same kind as the times")
        user.replaces("[name=origin]", "1980", Keys.ENTER)
        user.sees("#uploaded", "t = 10 to 29")
        user.sees_plot("The values as they were read")
        user.picture("file")
        user.sees("#run").click()
        user.sees("#status", "succeeded")
        user.sees("#answer", "The best fit is")
        user.sees_plot("what was expected")
        user.picture("fit")
