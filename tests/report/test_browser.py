"""The report of all the jobs, in a real browser."""

import base64
import os
import re
import shutil

import pytest
from selenium import webdriver

from projmort.cli import main

DATA = "--demo --sex both --ages 45-89 --groups 2,9"
JOBS = {
    "run": f"{DATA} --horizon 20 --paths 100",
    "basis": "--demo --ages 60-89 --groups 2,9 --horizon 20 --paths 100",
    "experience": "--demo",
    "value": "{members} --basis {out}/projection.projmort --interest 0.03",
    "capital": "{members} --basis {out}/projection.projmort --interest 0.03 --scenarios 100 --checks 0 --models none",
    "inequality": "--demo --years 2014-2019",
}
FLAGS = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
FLAGS += " --disable-component-update --disable-sync"
# What reaches past the right edge, or scrolls sideways.
TOO_WIDE = """
const width = document.documentElement.clientWidth;
return [...document.querySelectorAll("body *")]
  .filter(each => each.getBoundingClientRect().right > width + 1
                  || (each.matches(".table") && each.scrollWidth > each.clientWidth + 1))
  .map(each => each.tagName + ": " + each.textContent.slice(0, 60));
"""


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    import projmort as pm

    out = tmp_path_factory.mktemp("report")
    members = pm.datasets.synthetic_members(600).query("group in ['2', '9']")
    members.to_csv(out / "members.csv", index=False)
    for job, line in JOBS.items():
        with pytest.raises(SystemExit) as ended:
            main(
                [
                    job,
                    *(word.format(out=out, members=out / "members.csv") for word in line.split()),
                    "--out",
                    str(out),
                ]
            )
        assert ended.value.code == 0
    return out / "report.html"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    driver, chromium = shutil.which("chromedriver"), shutil.which("chromium") or shutil.which("google-chrome")
    if not (driver and chromium):
        pytest.skip("Chromium and its driver are not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    # Chromium does not start as root with its sandbox.
    as_root = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    for flag in [*FLAGS.split(), *as_root, f"--user-data-dir={tmp_path_factory.mktemp('profile')}"]:
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened


def resize(browser, width, media="screen"):
    size = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": media})


# One test, so that parallel runs make the report only once.
def test_the_report_has_no_errors_fits_a_phone_and_prints(browser, report):
    browser.get(report.as_uri())
    run = browser.execute_script
    assert browser.get_log("browser") == []
    assert run("return [...document.querySelectorAll('article')].map(each => each.id)") == list(JOBS)
    assert run("return document.querySelectorAll('header .summary').length") == len(JOBS)
    pictures = run("return [...document.images].map(each => each.naturalWidth > 0 && each.alt !== '')")
    assert len(pictures) > 10 and all(pictures)
    assert (
        run("return [...document.links].filter(each => !document.getElementById(each.hash.slice(1))).length")
        == 0
    )
    # A desk, a small phone, and A4 within its margins.
    for width, media in ((1200, "screen"), (360, "screen"), (673, "print")):
        resize(browser, width, media)
        assert run(TOO_WIDE) == [], (width, media)
    pages = re.findall(rb"/Type\s*/Page\b", base64.b64decode(browser.print_page()))
    assert len(JOBS) < len(pages) < 60
