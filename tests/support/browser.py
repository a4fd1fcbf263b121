"""Headless Chromium for the tests of pages. It may reach only what the test itself serves."""

import shutil
from contextlib import contextmanager

import pytest

_FLAGS = [
    "--use-angle=swiftshader",
    "--enable-unsafe-swiftshader",
    "--host-resolver-rules=MAP * ~NOTFOUND , EXCLUDE 127.0.0.1",
]


@contextmanager
def open_page(url, width=1400, height=900):
    """Yields the page. Fails if a script threw, or if the page asked for anything elsewhere."""
    playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("no chromium on PATH")
    errors, requests = [], []
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=_FLAGS)
        page = browser.new_page(viewport={"width": width, "height": height})
        page.set_default_timeout(120_000)
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("request", lambda request: requests.append(request.url))
        try:
            page.goto(url)
            yield page
        finally:
            browser.close()
    assert errors == []
    assert [r for r in requests if not r.startswith((url, "data:", "blob:"))] == []
