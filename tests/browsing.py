"""What a user does on the web page. SCREENSHOTS names a folder for pictures of it."""

import os

import twinrun
from playwright.sync_api import expect


def paste_spec(page, text):
    """In place of what the editor holds."""
    page.get_by_label("Spec, in YAML").click()
    page.keyboard.press("ControlOrMeta+a")
    page.keyboard.insert_text(text)


def spec_text(page):
    """From the editor's model, since it draws only the lines that are in view."""
    return page.evaluate("async () => (await import(new URL('static/editor.js', location))).specText()")


def enter(page, label, text, key="Enter"):
    """Types the text in place of what the field holds, and presses the key."""
    page.get_by_label(label, exact=True).click()
    page.keyboard.press("ControlOrMeta+a")
    page.keyboard.press("Backspace")
    page.keyboard.type(text)
    page.keyboard.press(key)


def picture(page, name):
    if folder := os.environ.get("SCREENSHOTS"):
        page.screenshot(path=f"{folder}/{name}.png", full_page=True)


def plotted(page, description):
    figure = page.get_by_role("figure", name=description)
    expect(figure.locator(".scatterlayer .trace, .heatmaplayer image").first).to_be_attached()
    return figure


def click_at(page, figure, x, y):
    """With the mouse, where a plot shows these values."""
    figure.scroll_into_view_if_needed()
    place = """(plot, [x, y]) => {
        const { xaxis, yaxis } = plot._fullLayout, box = plot.getBoundingClientRect();
        return [box.x + xaxis._offset + xaxis.d2p(x), box.y + yaxis._offset + yaxis.d2p(y)];
    }"""
    page.mouse.move(*(at := figure.locator(".js-plotly-plot").evaluate(place, [x, y])))
    expect(figure.locator(".hovertext").first).to_be_attached()
    page.mouse.click(*at)


def downloaded(page, path):
    with page.expect_download() as download:
        page.get_by_text("Download Zarr").click()
    download.value.save_as(path)
    return twinrun.open(path)
