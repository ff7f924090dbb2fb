"""Headless Chromium, and pages that fail their test on a script error or a stray request."""

from contextlib import contextmanager
from urllib.parse import urlsplit

from playwright.sync_api import sync_playwright

from harness.paths import find_program

PATIENCE = 60_000  # Milliseconds.


@contextmanager
def chromium():
    # No name resolves, so the browser reaches nothing but the addresses that a test gives it.
    arguments = ["--disable-gpu", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=find_program("chromium"), args=arguments
        )
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def open_page(browser, node, user="admin", password=None, *, may_fail=False, methods=("GET",)):
    """Yield the node's status page. Unless requests `may_fail`, the console must stay clean."""
    login = {"username": user, "password": password or node.password}
    faults, requests = [], []
    with browser.new_context(ignore_https_errors=True, http_credentials=login) as context:
        context.set_default_timeout(PATIENCE)
        page = context.new_page()
        page.on("pageerror", faults.append)
        page.on("request", lambda request: requests.append((request.method, request.url)))
        if not may_fail:
            # A resource that is absent, such as a chain just deleted, is no fault.
            page.on("console", lambda line: "404" in line.text or faults.append(line.text))
        page.goto(node.url)
        yield page
    assert faults == []
    asked = {(method, urlsplit(url).hostname, urlsplit(url).port) for method, url in requests}
    assert asked == {(method, "127.0.0.1", node.restconf_port) for method in methods}
