"""Headless Chromium, driven by Selenium through the installed chromedriver. Nothing is downloaded."""

import os

import pytest

from tests.servers.process import find_program

_FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-dev-shm-usage",
    "--no-proxy-server",
    "--hide-scrollbars",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)


def start_chromium(profile):
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = find_program(
        "chromium", "chromium-browser", "google-chrome", package="chromium"
    )
    # Chromium refuses to start its sandbox as root.
    for flag in (*_FLAGS, f"--user-data-dir={profile}", *(["--no-sandbox"] if os.geteuid() == 0 else [])):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    service = webdriver.ChromeService(find_program("chromedriver", package="chromium-driver"))
    return webdriver.Chrome(options, service)


def emulate(browser, width=1280, height=900, theme="light", scale=1):
    """A screen of this size in CSS pixels, and the user's choice of `light` or `dark`."""
    screen = {"width": width, "height": height, "deviceScaleFactor": scale, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    features = [{"name": "prefers-color-scheme", "value": theme}]
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": features})


@pytest.fixture(scope="session")
def _browser(tmp_path_factory):
    browser = start_chromium(tmp_path_factory.mktemp("chromium"))
    yield browser
    browser.quit()


@pytest.fixture
def chromium(_browser):
    """A Selenium driver on a blank page at desktop size, with an empty console log."""
    emulate(_browser)
    _browser.get_log("browser")
    yield _browser
    _browser.get("about:blank")
