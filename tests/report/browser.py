"""Headless Chromium on local files."""

import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


def load(page, path):
    """Returns once the charts are drawn."""
    page.goto(path.resolve().as_uri())
    page.wait_for_selector("body[aria-busy=false]")
