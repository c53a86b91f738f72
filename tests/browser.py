"""A real browser for the pages. Test modules import the `browser` and `open_page` fixtures."""

import os
import shutil

import pytest

_NAMES = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable", "chrome")


@pytest.fixture(scope="module")
def browser():
    executable = next(filter(None, map(shutil.which, _NAMES)), None)
    if executable is None:
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up("No Chromium or Chrome is installed.")
    from playwright.sync_api import sync_playwright

    # Chromium refuses to start its sandbox as root. Playwright adds --no-sandbox unless told.
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(
            executable_path=executable, chromium_sandbox=not is_root
        )
        yield launched
        launched.close()


@pytest.fixture
def open_page(browser):
    """A function from a file to its page, offline.

    The test fails if the page asks for anything but itself, logs an error or opens a dialog.
    """
    context, trouble = browser.new_context(offline=True), []

    def open_file(path, width=1100):
        page, own = context.new_page(), (path.as_uri(), "data:")
        page.set_viewport_size({"width": width, "height": 800})
        page.on("request", lambda asked: asked.url.startswith(own) or trouble.append(asked.url))
        page.on("console", lambda line: line.type != "error" or trouble.append(line.text))
        page.on("pageerror", lambda error: trouble.append(str(error)))
        page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
        page.goto(path.as_uri())
        return page

    yield open_file
    context.close()
    assert trouble == []


def broken_images(page):
    """The `alt` texts of the images that the browser could not decode."""
    return page.evaluate("[...document.images].filter(i => !i.naturalWidth).map(i => i.alt)")


def scrolls_sideways(page):
    return page.evaluate("document.documentElement.scrollWidth > window.innerWidth")
