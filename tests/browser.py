"""Headless Chromium, cut off from every network."""

import json
import os
import shutil
from contextlib import contextmanager

from selenium import webdriver
from selenium.webdriver.support.wait import WebDriverWait


def start():
    """None where it is not installed."""
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not program or not driver:
        return None
    options = webdriver.ChromeOptions()
    options.binary_location = program
    for flag in (
        "--headless",
        "--no-sandbox",
        "--disable-dev-shm-usage",
        "--disable-gpu",
        "--no-proxy-server",
        "--disable-background-networking",
        "--host-resolver-rules=MAP * ~NOTFOUND",
        "--window-size=1400,1000",
    ):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    # `make sanitize` preloads its runtime for our core, and the driver cannot start with it.
    env = {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}
    return webdriver.Chrome(options, webdriver.ChromeService(driver, env=env))


@contextmanager
def resize(browser, width):
    size = {"width": width, "height": 768, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    try:
        yield
    finally:
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


def wait_for(browser, expression):
    return WebDriverWait(browser, 45, 0.05).until(
        lambda _: browser.execute_script(f"return {expression}")
    )


def show(browser, path):
    for log in ("browser", "performance"):
        browser.get_log(log)
    browser.get(path.absolute().as_uri())
    wait_for(browser, "document.body.dataset.drawn")


def complaints(browser):
    """The console's errors, and every request for anything but the page itself."""
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    asked = [
        e["params"]["request"]["url"] for e in events if e["method"] == "Network.requestWillBeSent"
    ]
    assert browser.current_url in asked
    others = [
        url
        for url in asked
        if url != browser.current_url and not url.startswith(("data:", "chrome:"))
    ]
    return others + [
        entry["message"] for entry in browser.get_log("browser") if entry["level"] == "SEVERE"
    ]
