"""A real browser, and a reader who uses the map in it."""

import os
import re
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import Error, sync_playwright

BROWSERS = ["chromium", "chromium-browser", "google-chrome"]
FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
]


def stop(reason):
    (pytest.fail if os.environ.get("XFPL_REQUIRE_BROWSER") else pytest.skip)(reason)


def launch_chromium(playwright):
    found = [*filter(None, map(shutil.which, BROWSERS)), playwright.chromium.executable_path]
    if not Path(found[0]).exists():
        stop("no browser: install chromium, or run `playwright install chromium`")
    return playwright.chromium.launch(executable_path=found[0], args=FLAGS)


def launch_firefox(playwright):
    """The system's own, over WebDriver BiDi."""
    found = shutil.which("firefox-esr")
    if not found:
        pytest.skip("firefox-esr is not installed")
    firefox = playwright.firefox.launch(executable_path=found, channel="moz-firefox")
    try:
        firefox.new_context().close()
    except Error as error:
        firefox.close()
        stop(f"this Playwright cannot drive this Firefox; try playwright<1.65 ({error.message})")
    return firefox


# All tests that need it are in one module, so each starts once. It must not outlive that module:
# Playwright keeps an event loop running, which would get in the way of dask's.
@pytest.fixture(
    scope="module", params=[launch_chromium, launch_firefox], ids=["chromium", "firefox"]
)
def browser(request):
    with sync_playwright() as playwright:
        launched = request.param(playwright)
        yield launched
        launched.close()


@pytest.fixture
def chromium_only(browser):
    """For a test that emulates a phone or a printer, or that is slow and tests no more script."""
    if browser.browser_type.name != "chromium":
        pytest.skip("runs in Chromium only")


class Reader:
    def __init__(self, page):
        self.page = page

    def wait(self):
        self.page.wait_for_selector("#explorer[aria-busy=false]")

    def text(self, selector):
        self.wait()
        return self.page.locator(selector).text_content()

    def numbers(self, selector):
        """Each number in the text, with one unit of its last digit."""
        found = re.findall(r"-?\d+\.?(?:\d*)", self.text(selector).replace("−", "-"))
        return [(float(number), 10.0 ** -len(number.partition(".")[2])) for number in found]

    def place(self, selector="#place"):
        lat, north, lon, east = re.match(r"(.+)°(.), (.+)°(.)", self.text(selector)).groups()
        return float(lon) * (1 if east == "E" else -1), float(lat) * (1 if north == "N" else -1)

    def ask(self, mode, amount):
        self.page.locator(f"label:has([name=mode][value={mode}])").click()
        self.type("#amount", str(amount))

    def type(self, field, text):
        self.page.press(field, "ControlOrMeta+a")
        self.page.locator(field).press_sequentially(text)

    def choose_step(self, name):
        self.page.locator("#step-buttons").get_by_text(name, exact=True).click()

    def search(self, text):
        self.type("#search", text)
        self.page.press("#search", "Enter")

    def reading(self, source):
        """What the list of a station says for one source."""
        return self.numbers(f"#readings .{source} b")[0]

    def point(self, across, down, tallness=1.0):
        """The pixel at these shares of the whole map's width and height."""
        self.wait()
        self.page.locator("#map").scroll_into_view_if_needed()
        box = self.page.locator("#map").bounding_box()
        width = min(box["width"], box["height"] / tallness)
        return (
            box["x"] + box["width"] / 2 + (across - 0.5) * width,
            box["y"] + box["height"] / 2 + (down - 0.5) * width * tallness,
        )

    def colour(self, point):
        """The colour of the map under a pixel, as #rrggbb."""
        self.wait()
        channels = self.page.locator("#map").evaluate(
            """(map, [x, y]) => {
              const { left, top } = map.getBoundingClientRect();
              const copy = new OffscreenCanvas(1, 1).getContext("2d");
              copy.drawImage(map, Math.round(left - x), Math.round(top - y));
              return [...copy.getImageData(0, 0, 1, 1).data];
            }""",
            point,
        )
        return "#" + bytes(channels[:3]).hex()


@pytest.fixture
def read(browser, tmp_path):
    """Open a file or a map. The test fails if a page asks for anything or reports an error."""
    contexts, faults = [], []

    def read(source, after="", **options):
        if not isinstance(source, Path):
            source.save(tmp_path / "map.html")
            source = tmp_path / "map.html"
        address = source.resolve().as_uri()
        contexts.append(browser.new_context(offline=True, **options))
        page = contexts[-1].new_page()
        page.set_default_timeout(60_000)
        page.on(
            "request", lambda request: request.url.startswith(address) or faults.append(request.url)
        )
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(error))
        page.goto(address + after)
        return Reader(page)

    yield read
    for context in contexts:
        context.close()
    assert not faults
