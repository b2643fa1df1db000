"""The page in headless Chromium."""

import base64
import io
import json
import os
import shutil
from itertools import combinations

import numpy as np
import pytest
from PIL import Image

from abcpass.report import write_html
from abcpass.report.drawing import colours
from benchmarks.report_size import MAX_MB, tiled
from tests.report import samples

webdriver = pytest.importorskip("selenium.webdriver", reason="the browser tests need selenium")

LAPTOP, PHONE = 1280, 360
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)

# Text that is tiny, leaves the screen or touches other text of its chart.
FAULTS = """
const faults = [], width = document.documentElement.clientWidth;
if (document.documentElement.scrollWidth > width) faults.push("the page scrolls sideways");
const box = (node) => {
  const range = document.createRange();
  range.selectNodeContents(node);
  return range.getBoundingClientRect();
};
for (const figure of document.querySelectorAll("figure")) {
  const nodes = [...figure.querySelectorAll(".ticks span, .label, .heading > *, .legend li")];
  const boxes = nodes.map(box);
  boxes.forEach((a, i) => {
    const name = `${figure.id}: ${nodes[i].textContent}`;
    if (parseFloat(getComputedStyle(nodes[i]).fontSize) < 11) faults.push(`${name} is tiny`);
    if (a.left < 0 || a.right > width) faults.push(`${name} leaves the screen`);
    boxes.slice(0, i).forEach((b, j) => {
      const across = Math.min(a.right, b.right) - Math.max(a.left, b.left);
      const down = Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top);
      if (across > 1 && down > 2) faults.push(`${name} touches ${nodes[j].textContent}`);
    });
  });
}
return faults;
"""


class Browser:
    def __init__(self, driver):
        self.driver, self.run = driver, driver.execute_script

    def resize(self, width):
        screen = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": width < 500}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)

    def open(self, path):
        from selenium.webdriver.support.wait import WebDriverWait

        self.resize(LAPTOP)
        self.driver.get("about:blank")
        self.complaints()
        self.driver.get(path.as_uri())
        waiting = "return !document.querySelector('.table:not(.ready)')"
        WebDriverWait(self.driver, 60, 0.05).until(lambda _: self.run(waiting))

    def complaints(self):
        """Console messages, and requests for anything but the page, since the last call."""
        events = (json.loads(e["message"])["message"] for e in self.driver.get_log("performance"))
        asked = [e["params"] for e in events if e["method"] == "Network.requestWillBeSent"]
        urls = [one["request"]["url"] for one in asked if one["type"] != "Document"]
        messages = [entry["message"] for entry in self.driver.get_log("browser")]
        return messages + [url for url in urls if not url.startswith("data:")]

    def find(self, selector):
        return self.driver.find_element("css selector", f"#loci-table {selector}")

    def texts(self, selector):
        every = "return [...document.querySelectorAll(arguments[0])].map(n => n.textContent)"
        return self.run(every, selector)

    def column(self, heading):
        place = self.texts("#loci-table th").index(heading) + 1
        return self.texts(f"#loci-table td:nth-child({place})")

    def sort(self, heading):
        self.find(f"th:nth-child({self.texts('#loci-table th').index(heading) + 1})").click()

    def search(self, text):
        self.find("input").clear()
        self.find("input").send_keys(text)
        return self.column("locus")


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    chromium, driver = (
        next(filter(None, map(shutil.which, names)), None),
        shutil.which("chromedriver"),
    )
    if not (chromium and driver):
        pytest.skip("chromium and chromedriver are not both on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in FLAGS.split() + ["--no-sandbox"] * is_root:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield Browser(chrome)


@pytest.fixture
def show(browser, tmp_path):
    def write_and_open(results):
        write_html(results, tmp_path / "page.html")
        browser.open(tmp_path / "page.html")
        return browser

    return write_and_open


@pytest.mark.parametrize("kinds", ["genome", "vector", "plated", "mixture converged", "treated"])
def test_it_is_quiet_and_reads_well_at_both_widths(kinds, show):
    page = show({kind: samples.KINDS[kind]() for kind in kinds.split()})
    for width in (LAPTOP, PHONE):
        page.resize(width)
        assert page.run("return document.documentElement.offsetWidth") in (width, width - 15)
        assert page.run(FAULTS) == []
    assert page.complaints() == []


def test_the_checks_notice_a_bad_page(browser, tmp_path):
    (tmp_path / "bad.html").write_text(
        '<img src="other.png"><script>missing()</script><figure style="width:3000px">'
        '<div class="label" style="height:0">one</div><div class="label">two</div></figure>'
    )
    browser.open(tmp_path / "bad.html")
    complaints = browser.complaints()
    assert (tmp_path / "other.png").as_uri() in complaints
    assert any("missing is not defined" in complaint for complaint in complaints)
    assert browser.run(FAULTS) == ["the page scrolls sideways", ": two touches one"]


def test_sorting_and_turning_pages(show):
    page, medians = show(samples.genome()), samples.genome().units["s_median"].dropna()
    assert set(page.column("locus")[:6]) == set(samples.HOSTILE)
    for is_rising in (False, True):
        page.sort("s")
        cells = page.column("s")
        page.find(".next").click()
        assert page.find("output").text == "16 to 20 of 20"
        assert not page.find(".next").is_enabled()
        *cells, empty = cells + page.column("s")
        expected = medians.sort_values(ascending=is_rising).to_numpy()
        assert list(map(float, cells)) == pytest.approx(expected, abs=0.00051) and empty == ""
    page.search("site")
    page.sort("locus")
    assert page.column("locus") == [f"site{i}" for i in range(1, 14)]


def test_search_finds_names_and_flags_and_hostile_names_stay_text(show):
    page = show(samples.genome())
    assert set(samples.HOSTILE) <= set(page.column("locus"))
    assert page.search("$X$") == ["$x$"]
    target = page.find("td a").get_attribute("hash")
    assert page.texts(f"{target} h4") == ["$x$"]
    assert page.search("=1+1") == ["=1+1"]
    assert page.search("<script>") == ["<script>"]
    assert page.search("below_min") == [samples.LEFT_OUT]
    assert page.search("zzz") == [] and page.find("output").text == "No match"
    assert {"<script>", "$x$", "=1+1"} <= set(page.texts(".panel h4"))
    assert "<i>counts</i>.tsv" in page.texts(".provenance dd")
    assert len(page.texts("script")) == 1 and page.texts("img, i") == []
    assert page.complaints() == []


def test_a_hundred_thousand_loci_are_small_and_all_there(show, tmp_path):
    result = tiled(samples.mixture(), 100_000)
    page = show(result)
    assert (tmp_path / "page.html").stat().st_size < MAX_MB * 1e6
    assert page.find("output").text == "1 to 15 of 100,000"
    page.sort("s")
    assert float(page.column("s")[0]) == pytest.approx(result.units["s_median"].max(), abs=0.001)
    assert result.units.index[-1] in page.search(result.units.index[-1])
    assert page.complaints() == []


def lab(rgb):
    """CIELAB from sRGB in 0 to 1."""
    linear = np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92)
    to_xyz = np.array(
        [[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]]
    )
    xyz = linear @ to_xyz.T / to_xyz.sum(axis=1)
    x, y, z = np.where(xyz > 0.008856, np.cbrt(xyz), 7.787 * xyz + 16 / 116).T
    return np.column_stack([116 * y - 16, 500 * (x - y), 200 * (y - z)])


def least_difference(browser, palette):
    """Between any two colours as Chromium shows them to each kind of dichromat, in CIE76."""
    cells = "".join(f'<div style="height:10px;background:{colour}"></div>' for colour in palette)
    browser.driver.get("about:blank")
    browser.run("document.body.style.margin = 0; document.body.innerHTML = arguments[0]", cells)
    command, least = browser.driver.execute_cdp_cmd, np.inf
    clip = {"x": 0, "y": 0, "width": 10, "height": 10 * len(palette), "scale": 1}
    for kind in ("protanopia", "deuteranopia", "tritanopia", "none"):
        command("Emulation.setEmulatedVisionDeficiency", {"type": kind})
        shot = base64.b64decode(command("Page.captureScreenshot", {"clip": clip})["data"])
        seen = lab(np.asarray(Image.open(io.BytesIO(shot)).convert("RGB"))[5::10, 5] / 255)
        least = min(least, *(np.linalg.norm(a - b) for a, b in combinations(seen, 2)))
    return least


def test_colours_stay_apart_with_colour_blindness(show):
    page = show(samples.genome())
    used = page.run(
        "return [...document.querySelectorAll('path')].map(p => p.getAttribute('color'))"
    )
    palette = sorted({*used, *colours.RUNS, *colours.SERIES})
    assert least_difference(page, palette) > 15
    # Matplotlib's own red and green are far apart for everyone else.
    assert least_difference(page, ["#d62728", "#2ca02c"]) < 15
