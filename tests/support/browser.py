"""Headless Chromium, used as a reader would use it."""

import json
import os
import shutil
from contextlib import contextmanager

from selenium import webdriver
from selenium.webdriver.common.actions.wheel_input import ScrollOrigin
from selenium.webdriver.support.ui import Select, WebDriverWait

QUIET = (
    "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update disable-sync"
)
PATIENCE = 30  # seconds


def programs():
    """The paths of the browser and its driver, or None for one that is missing."""
    found = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    return next(found, None), shutil.which("chromedriver")


@contextmanager
def chromium(profile):
    program, driver = programs()
    options = webdriver.ChromeOptions()
    options.binary_location = program
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in [*QUIET.split(), f"user-data-dir={profile}", *["no-sandbox"] * as_root]:
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        opened.set_window_size(1100, 900)
        opened.set_network_conditions(offline=True, latency=0, throughput=0)
        yield opened


class Reader:
    """One page, once it is drawn."""

    def __init__(self, browser, path):
        self.browser = browser
        self.path = path
        browser.get("about:blank")
        browser.get_log("performance"), browser.get_log("browser")
        browser.get(path.as_uri())
        browser.execute_async_script(
            "Promise.resolve(window.report).then((parts) => arguments[0](!!(window.parts = parts)))"
        )

    def assert_quiet(self):
        """Nothing was logged or fetched, and the page fits the window."""
        events = [json.loads(entry["message"])["message"] for entry in self.browser.get_log("performance")]
        asked = {one["params"]["request"]["url"] for one in events if one["method"] == "Network.requestWillBeSent"}
        assert {url for url in asked if not url.startswith("data:")} == {self.path.as_uri()}
        assert self.browser.get_log("browser") == []
        assert self.value("document.body.scrollWidth <= window.innerWidth")

    def value(self, expression, *arguments):
        return self.browser.execute_script(f"return {expression}", *arguments)

    def one(self, selector):
        return self.browser.find_element("css selector", selector)

    def every(self, selector):
        return self.browser.find_elements("css selector", selector)

    def texts(self, selector):
        return self.value("[...document.querySelectorAll(arguments[0])].map((one) => one.textContent)", selector)

    def until(self, condition):
        return WebDriverWait(self.browser, PATIENCE, 0.02).until(lambda _: condition())

    def select(self, name, words):
        Select(self.one(f"#{name}")).select_by_visible_text(words)

    def actions(self):
        return webdriver.ActionChains(self.browser, duration=0)

    def in_view(self, selector):
        found = self.one(selector)
        self.value("arguments[0].scrollIntoView({block: 'center'})", found)
        return found

    def scroll(self, selector, amount):
        self.actions().scroll_from_origin(ScrollOrigin.from_element(self.in_view(selector)), 0, amount).perform()

    def pointing_at(self, sort, name, holder="#map", drawn="parts.explorer.map"):
        """Actions that have moved the pointer onto a node or a link."""
        canvas = self.in_view(f"{holder} .canvas")
        script = f"""
            const map = {drawn}, [sort, name] = arguments;
            const place = map.places[sort][map.plan.ids[sort].indexOf(name)];
            const {{ x_range: across, y_range: up }} = map.plot;
            const from = (value, range) => (value - (range.start + range.end) / 2) / map.unitsPerPixel;
            return [from(place[0], across), -from(place[1], up)];
        """
        x, y = map(round, self.browser.execute_script(script, sort, name))
        return self.actions().move_to_element_with_offset(canvas, x + 1, y).move_by_offset(-1, 0)

    def hover(self, sort, name, holder="#map", drawn="parts.explorer.map"):
        """The lines of the label that comes up, after its title."""
        self.actions().move_to_element(self.in_view(f"{holder} .legend")).perform()
        self.pointing_at(sort, name, holder, drawn).perform()
        tip = self.one(f"{holder} .tip")
        self.until(lambda: tip.is_displayed() and self.texts(f"{holder} .tip strong")[0].endswith(f" {name}"))
        return self.texts(f"{holder} .tip div")
