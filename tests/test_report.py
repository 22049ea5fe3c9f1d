"""report.html, as a real browser shows it."""

import base64
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait
from simulated_records import front_file
from support import PATIENCE, cli, lone, unit_box

import lvfem
from lvfem.render.report.run import write_report

HOSTILE = "</script><b id=x>&amp;"


@pytest.fixture(scope="module")
def browser():
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in (
        "headless",
        "no-sandbox",
        "disable-dev-shm-usage",
        "disable-background-networking",
    ):
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    service = webdriver.ChromeService(shutil.which("chromedriver"))
    with webdriver.Chrome(options, service) as driver:
        yield driver


class Page:
    def __init__(self, browser, folder, width=1100):
        self.browser = browser
        metrics = {"width": width, "height": 1600, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        browser.get(Path(folder, "report.html").absolute().as_uri())
        if browser.find_elements(By.ID, "shown"):
            self.wait_until(lambda: self["shown"].text)
        # A script's error, and any request that the page's policy blocks, would be listed.
        assert browser.get_log("browser") == []
        assert browser.execute_script("return performance.getEntriesByType('resource')") == []

    def __getitem__(self, name):
        return self.browser.find_element(By.ID, name)

    @property
    def text(self):
        return self.browser.find_element(By.TAG_NAME, "main").text

    @property
    def reading(self):
        """The place under the pointer, and the density there."""
        text = self["value"].text
        place = [float(number) for number in re.findall(r"\b[xyz] = ([-\d.]+)", text)]
        return place, float(text.split()[-1])

    @property
    def fits_its_width(self):
        return self.browser.execute_script(
            "return document.documentElement.scrollWidth <= innerWidth"
        )

    def wait_until(self, condition):
        WebDriverWait(self.browser, PATIENCE, 0.05).until(lambda _: condition())


def spreading(dimension, **options):
    centre = ", ".join(["3", "2", "1"][:dimension])
    species = [
        lvfem.Species("vole", diffusion=1, growth=1, capacity=40, initial=f"gaussian({centre}, 2)"),
        lvfem.Species(HOSTILE, diffusion=0.2, reaction="0.01 * vole", initial="1 + x / 100"),
    ]
    box = lvfem.Box([(0, 12), (0, 8), (0, 4)][:dimension], [12, 8, 4][:dimension])
    cull = lvfem.Event(HOSTILE, times=[2.5], multiply={"vole": 0.5})
    return lvfem.Case(box, species, 4, every=1, events=[cull], pictures=False, **options)


@pytest.mark.slow
@pytest.mark.browser
@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_the_value_under_the_pointer_is_the_result_s(browser, here, dimension):
    result = lvfem.simulate(spreading(dimension), "out")
    write_report(Path("out"))
    page = Page(browser, "out")
    assert f"{result.totals['vole'][-1]:.6g}" in page["totals"].text

    page["time"].send_keys(Keys.HOME, Keys.RIGHT, Keys.RIGHT)
    assert page["shown"].text.startswith("vole at t = 2")
    if dimension == 3:
        page["layer"].send_keys(Keys.END)
    ActionChains(browser).move_to_element_with_offset(page["map"], 90, -60).perform()
    place, density = page.reading
    assert place[0] > 6 and all(np.greater(place[1:], [4, 3.9][: dimension - 1]))
    assert density == pytest.approx(result.density("vole", [place], time=2)[0], rel=0.01)

    page["species"].send_keys(Keys.DOWN)
    page["map"].send_keys(Keys.SHIFT, Keys.LEFT)
    moved, density = page.reading
    assert moved[0] < place[0]
    assert density == pytest.approx(result.density(HOSTILE, [moved], time=2)[0], rel=0.01)

    page["play"].send_keys(Keys.ENTER)
    page.wait_until(lambda: page["play"].text == "Play" and "t = 4" in page["shown"].text)
    assert HOSTILE in page["shown"].text
    assert not browser.find_elements(By.ID, "x")


@pytest.mark.slow
@pytest.mark.browser
def test_the_page_states_the_model_and_suits_a_phone_and_paper(browser, here):
    with pytest.warns(lvfem.LvfemWarning, match="The estimated error"):
        result = lvfem.simulate(replace(spreading(2, accuracy=1e-6), pictures=True), "out")
    page = Page(browser, "out", width=340)
    assert page.fits_its_width
    for words in (
        result.warnings[0],
        "∂u/∂t = ∇·(D ∇u) + r u (1 − u/K)",
        "0.01 * vole",
        "▲ an event",
    ):
        assert words in page.text
    assert page.text.index(result.warnings[0]) < page.text.index("The map")
    assert base64.b64decode(browser.print_page()).startswith(b"%PDF")


@pytest.mark.slow
@pytest.mark.browser
def test_a_sweep_s_page_has_its_grid_of_outcomes(browser, here):
    case = lvfem.Case(
        unit_box("interval", 4), lone(1, growth="a * b"), 1, parameters={"a": 1, "b": 1}
    )
    with pytest.warns(lvfem.LvfemWarning, match="2 of 6 runs failed"):
        lvfem.sweep(
            case, {"parameters.a": [1, 2], "parameters.b": {"0": 0, "1": 1, HOSTILE: "?"}}, "out"
        )
    Path("out/report.html").unlink()
    assert cli("render", "out").returncode == 0
    page = Page(browser, "out", width=340)
    rows = page["outcomes"].find_elements(By.TAG_NAME, "tr")
    cells = [cell.get_attribute("textContent") for cell in rows[2].find_elements(By.TAG_NAME, "td")]
    assert f"u {np.exp(2):.4g}" in cells[1]
    assert cells[2] == "failed"
    assert HOSTILE in page.text
    assert page.fits_its_width


@pytest.mark.slow
@pytest.mark.browser
def test_a_fit_s_page_has_its_estimates_its_score_and_its_forecast(browser, here):
    settings = ["fit.until=9", "output.pictures=true", "fit.ensemble=4"]
    assert (
        cli(
            "fit", front_file(here), "--out", "out", *(f"--set={one}" for one in settings)
        ).returncode
        == 0
    )
    found = lvfem.open_fit("out")
    page = Page(browser, "out", width=340)
    assert f"{found.parameters['D'].low:.4g}" in page["estimates"].text
    assert f"nothing changes {found.held_out.rivals['nothing changes']:,.1f}" in page.text
    widths = browser.execute_script("return [...document.images].map(image => image.naturalWidth)")
    assert len(widths) == 5 and all(widths)
    assert page.fits_its_width
    assert "95% from" in found._repr_html_()


@pytest.mark.slow
def test_a_page_of_noise_with_many_frames_and_species_stays_under_10_mb(here):
    species = [
        lvfem.Species(f"u{k}", reaction=f"u{k} * sin(9 * x * t + y)", initial=f"noise({k})")
        for k in range(8)
    ]
    box = lvfem.Box([(0, 9)] * 2, [60] * 2)
    lvfem.simulate(lvfem.Case(box, species, 1.5, every=0.01, estimate=False, pictures=False), "out")
    page = write_report(Path("out"))
    assert 2e6 < page.stat().st_size < 1e7
    assert "101 of the 151 output times" in page.read_text()


def test_a_user_s_own_report_is_neither_replaced_nor_removed(here):
    case = lvfem.Case(unit_box("interval", 4), lone(1), 1)
    lvfem.simulate(case, "out")
    assert Path("out/report.html").exists()
    lvfem.simulate(replace(case, pictures=False), "out", overwrite=True)
    assert not Path("out/report.html").exists()
    Path("out/report.html").write_text("mine")
    with pytest.warns(lvfem.LvfemWarning, match=r"no report: .* is not lvfem's"):
        lvfem.simulate(case, "out", overwrite=True)
    assert Path("out/report.html").read_text() == "mine"


def test_a_notebook_shows_the_totals_and_keeps_names_as_text():
    result = lvfem.simulate(spreading(1))
    shown = result._repr_html_()
    assert f"{result.totals['vole'][-1]:.6g}" in shown
    assert "<svg" in shown
    assert "&lt;/script&gt;" in shown and "</script>" not in shown
