"""Debian's Chromium, headless, and kept to loopback."""

import contextlib

from playwright.sync_api import sync_playwright

from tests.support import judge

# A name under .test stands for a site whose owner has pointed it at 127.0.0.1.
_NAMES = "MAP *.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"


@contextlib.contextmanager
def chromium():
    with sync_playwright() as playwright:
        options = [f"--host-resolver-rules={_NAMES}", "--no-proxy-server"]
        browser = playwright.chromium.launch(executable_path=judge("chromium"), args=options)
        with contextlib.closing(browser):
            yield browser


def open_view(page, name):
    page.get_by_role("navigation").get_by_role("link", name=name).click()
