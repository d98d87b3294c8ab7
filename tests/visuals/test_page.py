"""The report as a reviewer sees it, in headless Chromium."""

import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from selenium import webdriver

import certcbf
from certcbf.cli import main
from visuals.balls import CASES, ball_fields, saved

QUIET = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
)
NAME = '</title><img src=x onerror="document.title=1"> & $name ' + "long" * 60
STATES = ["<script>document.title=1</script>", "<b>&amp;\u202e", "θ"]
ANOTHER_PLANT = """
state = {names = ["x"], lower = [-1], upper = [1]}
input = {names = ["u"], lower = [-1], upper = [1]}
model = {next = ["x/11 + u/20"]}
"""


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    binary, driver = (
        next(filter(None, map(shutil.which, names)), None),
        shutil.which("chromedriver"),
    )
    if not (binary and driver):
        pytest.skip("needs chromium and chromedriver on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in (*QUIET, *["--no-sandbox"] * as_root):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chromium:
        yield chromium


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """A page on a valid certificate in three states, with estimated bounds and awkward names."""
    folder = tmp_path_factory.mktemp("page")
    fields = ball_fields(3, 6, estimated=True, meta={"name": NAME, "state_names": STATES})
    return write(saved(folder / "it's <i>$(a) b.json", fields), folder, 0)


def write(source, folder, code, *words):
    page = folder / "page.html"
    assert main(["report", "-o", str(page), *words, "--", str(source)]) == code
    return page.as_uri()


def text(browser, selector):
    return browser.find_element("css selector", selector).text


def test_the_page_gives_the_checkers_report(browser, tmp_path):
    source = CASES / "valid-autonomous.json"
    report = certcbf.check(source)
    browser.get(write(source, tmp_path, 0))
    assert text(browser, "#verdict") == "Valid"
    summary = report.to_text()
    lines = [*text(browser, "#claim").splitlines(), *text(browser, "#assumptions").splitlines()]
    assert len(lines) > 2 and all(line in summary for line in lines)
    browser.find_element("css selector", "#whole summary").click()
    assert text(browser, "#full-claim") == report.claim
    assert tuple(text(browser, "#full-assumptions").splitlines()) == report.assumptions
    assert f"Smallest margin\n{report.margin:.3g}" in text(browser, "dl")
    assert "Volume of the set\n4\nShare of the state set\n100.0%" in text(browser, "dl")
    assert text(browser, "#sha256") == hashlib.sha256(source.read_bytes()).hexdigest()
    assert "Nothing on this page ties" in text(browser, "#scope")
    assert "estimate" not in text(browser, "body")


def test_an_invalid_certificate_is_called_so(browser, tmp_path):
    browser.get(write(CASES / "invalid-boundary-1d.json", tmp_path, 1))
    assert browser.title.startswith("Invalid")
    assert text(browser, ".bad #verdict") == "Invalid"
    assert "boundary, simplex 0" in text(browser, "#failures")
    assert "Claim, NOT proved" in text(browser, "main")
    assert "The paper's inequalities" in text(browser, "main")


def test_a_problem_that_refutes_the_certificate_decides_the_verdict(browser, tmp_path):
    problem = tmp_path / "my plant.toml"
    problem.write_text(ANOTHER_PLANT)
    browser.get(
        write(saved(tmp_path / "c.json", ball_fields(1)), tmp_path, 1, "--problem", str(problem))
    )
    assert text(browser, "#verdict") == "Invalid"
    assert text(browser, "#command").endswith(f"--problem '{problem}'")


def test_estimated_bounds_stand_in_the_banner(browser, awkward):
    browser.get(awkward)
    assert text(browser, "#verdict") == "Valid, on estimated bounds"
    assert "not known facts" in text(browser, "#banner #estimated")


def test_names_stay_text(browser, awkward):
    browser.get(awkward)
    assert text(browser, "h1") == NAME[:119] + "…"
    assert browser.title.endswith(text(browser, "h1"))
    browser.find_element("css selector", "#whole summary").click()
    shown = [element.text for element in browser.find_elements("css selector", ".name")]
    assert shown == [STATES[0], r"<b>&amp;\u202e", "θ"]
    assert not browser.find_elements("css selector", "script, b, i, [onerror]")


@pytest.mark.parametrize("width", [320, 1400])
def test_the_page_is_whole_and_fits_the_window(browser, awkward, width):
    metrics = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    browser.get(awkward)
    run = browser.execute_script
    assert run("return document.documentElement.scrollWidth") <= width
    images = run("return [...document.images].map(i => [i.src.slice(0, 5), i.naturalWidth > 0])")
    assert images == [["data:", True]] * 6
    assert run("return performance.getEntriesByType('resource')") == []
    assert browser.get_log("browser") == []


@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
@pytest.mark.parametrize(
    "name",
    ["-it's <i>$(exit 9)  `b`.json", pytest.param("two\nlines.json", marks=pytest.mark.slow)],
)
def test_the_command_rechecks_the_very_file(browser, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    browser.get(write(saved(Path(name), ball_fields(1)), tmp_path, 0))
    script = f'certcbf() {{ "$0" -m certcbf "$@"; }}; {text(browser, "#command")}'
    result = subprocess.run(["bash", "-c", script, sys.executable], capture_output=True, text=True)
    assert result.stdout.startswith("verdict: valid")
    assert text(browser, "#sha256") in result.stdout
