"""A real browser, which opens pages from disk and notes whatever they complain of or ask for."""

import os
import shutil

import pytest

BROWSERS = ("chromium", "chromium-browser", "google-chrome")


@pytest.fixture(scope="module")
def browser():
    program = os.environ.get("CHROMIUM") or next(filter(None, map(shutil.which, BROWSERS)), None)
    if not program:
        pytest.skip("there is no browser; install Chromium, or set CHROMIUM to its path")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def open_page(browser, folder):
    """Open a file, and at the end check that it made no complaint and no request."""
    troubles, pages = [], []

    def open_page(name="map.html", width=900, height=700, **settings):
        address = (folder / name).as_uri()
        settings = {"reduced_motion": "reduce", "offline": True} | settings
        pages.append(page := browser.new_page(viewport={"width": width, "height": height}, **settings))
        page.on("console", lambda message: troubles.append(message.text))
        page.on("pageerror", troubles.append)
        page.on("dialog", troubles.append)
        page.on("request", lambda sent: sent.url.startswith((address, "data:")) or troubles.append(sent.url))
        page.goto(address)
        page.wait_for_selector("#map[aria-busy]")
        return page

    yield open_page
    for page in pages:
        page.close()
    assert not troubles
