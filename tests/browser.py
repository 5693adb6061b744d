"""Fixtures for pages in Chromium."""

import json
import shutil

import pytest

from tests.needs import need


class Page:
    """A report in a browser."""

    def __init__(self, driver):
        self.driver = driver

    def open(self, report, width=1200, scheme="light"):
        screen = {"width": width, "height": 1000, "deviceScaleFactor": 1, "mobile": False}
        media = {"features": [{"name": "prefers-color-scheme", "value": scheme}]}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        self.driver.execute_cdp_cmd("Emulation.setEmulatedMedia", media)
        self.driver.get(report if isinstance(report, str) else report.as_uri())

    def one(self, selector):
        return self.driver.find_element("css selector", selector)

    def each(self, selector, expression="element.textContent"):
        script = f"return [...document.querySelectorAll(arguments[0])].map(element => {expression})"
        return self.driver.execute_script(script, selector)

    def facts(self, selector):
        return dict(zip(self.each(f"{selector} dt"), self.each(f"{selector} dd"), strict=True))

    def centres(self, selector):
        boxes = self.each(selector, "element.getBoundingClientRect().toJSON()")
        return [(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2) for box in boxes]

    def requests(self):
        """Since this was last asked, but for embedded pictures."""
        events = [
            json.loads(line["message"])["message"] for line in self.driver.get_log("performance")
        ]
        sent = [e["params"] for e in events if e["method"] == "Network.requestWillBeSent"]
        urls = [each["request"]["url"] for each in sent if each["documentURL"].startswith("file:")]
        return [url for url in urls if not url.startswith("data:")]


@pytest.fixture(scope="module")
def chromium():
    """The system's own browser and driver, so that selenium downloads neither."""
    browser, driver = shutil.which("chromium"), shutil.which("chromedriver")
    need(browser and driver, "Chromium and its driver are not installed")
    from selenium import webdriver  # slow to load

    options = webdriver.ChromeOptions()
    options.binary_location = browser
    for flag in ("headless", "no-sandbox", "disable-gpu", "disable-dev-shm-usage"):
        options.add_argument(f"--{flag}")
    for flag in (
        "no-proxy-server",
        "host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    ):  # offline
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as session:
        yield session


@pytest.fixture
def page(chromium):
    """Whatever a test does, the console stays silent and nothing is asked for but the page."""
    page = Page(chromium)
    yield page
    console, requests = chromium.get_log("browser"), page.requests()
    assert console == []
    assert set(requests) == {chromium.current_url}
