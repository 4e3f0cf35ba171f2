"""Headless Chromium, driven by Playwright and confined to this computer."""

import os
import shutil
from contextlib import contextmanager
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import sync_playwright

FLAGS = [
    "--enable-unsafe-swiftshader",  # WebGL without a graphics card
    "--disable-quic",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1",
]


def find_chromium():
    """The browser that $CHROMIUM names, or the first on PATH. Without one a test skips, or fails in CI."""
    for name in (os.environ.get("CHROMIUM"), "chromium", "chromium-browser", "google-chrome"):
        if name and (path := shutil.which(name)):
            return path
    give_up = pytest.fail if os.environ.get("CI") else pytest.skip
    return give_up("Chromium is not installed; put it on PATH or name it in $CHROMIUM")


@contextmanager
def open_page(url, width=1280, height=800):
    """A page showing `url`. Its `problems` lists script errors and blocked requests to other computers."""
    executable = find_chromium()
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable, args=FLAGS)
        try:
            page = browser.new_page(viewport={"width": width, "height": height})
            page.set_default_timeout(90_000)
            page.problems = []

            def block(route):
                page.problems.append(f"request to {route.request.url}")
                route.abort()

            page.route(lambda address: urlsplit(address).hostname not in (None, "localhost", "127.0.0.1"), block)
            page.on("pageerror", lambda error: page.problems.append(str(error)))
            page.goto(url)
            yield page
        finally:
            browser.close()
