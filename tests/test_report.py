"""The report, in a real browser."""

import os
from pathlib import Path

import numpy as np
import pytest
from browser import complaints, show, start, wait_for
from selenium.webdriver.common.keys import Keys
from support import config

import fatrack

HOSTILE = '</script><img src=x onerror="window.broken=1"><b>$plotly'


@pytest.fixture(scope="module")
def browser():
    if (found := start()) is None:
        assert not os.environ.get("FATRACK_NEEDS_BROWSER"), "Chromium is missing"
        pytest.skip("the report's tests need chromium and chromedriver")
    yield found
    found.quit()


def trace(browser, name, plot="scene"):
    script = f"return document.getElementById('{plot}').data.find(t => t.name === arguments[0])"
    return browser.execute_script(script, name)


def cells(browser, selector):
    return browser.execute_script(
        f"return [...document.querySelectorAll('{selector}')].map(e => e.textContent)"
    )


@pytest.mark.parametrize("scene", ["paper", "network"])
def test_the_slider_the_table_and_the_choice_of_a_track(browser, tmp_path, scene):
    run = fatrack.simulate(scene)
    tracks = fatrack.track(run.detections, run.scene.config(), run.initial)
    tracks.report(run.detections, run.truth).save(tmp_path / "report.html")
    show(browser, tmp_path / "report.html")

    browser.execute_script("document.getElementById('slider').value = 39")
    browser.find_element("id", "slider").send_keys(Keys.ARROW_RIGHT)
    now = 40 * run.scene.scan_period
    assert browser.find_element("id", "clock").text == f"{now:g} s"
    expected = [t.position[t.time == now][-1, -1] for t in tracks if now in t.time]
    assert trace(browser, "now")["y"] == pytest.approx(expected, abs=0.01)
    assert len(trace(browser, "truth")["y"]) == sum(len(path.time) + 1 for path in run.truth)

    hits = browser.find_element("xpath", "//th[text()='hits']")
    hits.click(), hits.click()
    assert list(map(int, cells(browser, "#tracks td:nth-child(4)"))) == sorted(
        (t.hits for t in tracks), reverse=True
    )
    row = browser.find_elements("css selector", "#tracks tbody tr")[-1]
    row.click()
    chosen = tracks[int(row.text.split()[0])]
    assert browser.find_element("id", "chosen").text == f"Track {chosen.id}"
    speed = np.linalg.norm(chosen.mean[:, chosen.position.shape[1] :], axis=1)
    assert trace(browser, "", "detail")["y"] == pytest.approx(speed, abs=0.01)
    assert "Doppler (Hz)" in browser.find_element("id", "detail").text

    browser.find_element("id", "play").click()
    wait_for(browser, "document.getElementById('slider').value > 42")
    assert complaints(browser) == []


def test_users_text_stays_text(browser, tmp_path):
    time = np.arange(40.0)
    found = fatrack.Detections(time, np.c_[time, time], sensor=[HOSTILE] * 40)
    settings = fatrack.Config(
        fatrack.ConstantVelocity(1), {HOSTILE: fatrack.Cartesian(1, position=(5, 0))}
    )
    fatrack.track(found, settings).report(found, title=HOSTILE).save(tmp_path / "report.html")
    show(browser, tmp_path / "report.html")
    assert browser.find_element("id", "title").text == HOSTILE
    assert HOSTILE in cells(browser, "#scene text")
    assert f"sensor {HOSTILE}" in cells(browser, "#settings td")
    assert not browser.execute_script("return window.broken")
    assert complaints(browser) == []


def test_the_command_reports_estimates_and_warnings(browser, cli):
    random = np.random.default_rng(0)
    found = fatrack.Detections(np.repeat(np.arange(60.0), 5), random.uniform(0, 100, (300, 2)))
    found.to_dataframe().to_csv("clutter.csv", index=False)
    cli("track clutter.csv")
    show(browser, Path("out/report.html"))
    assert "--position-std" in browser.find_element("id", "warnings").text
    assert cells(browser, "#settings tbody tr:first-child td")[::2] == ["motion", "estimated"]
    assert complaints(browser) == []


@pytest.mark.filterwarnings("ignore::fatrack.TrackingWarning")
def test_a_million_detections_are_thinned(browser, tmp_path):
    random = np.random.default_rng(0)
    position = random.uniform(0, 1e5, (1000, 1000, 2))
    position[:, :100] = (
        position[0, :100] + np.arange(1000)[:, None, None] + random.normal(size=(1000, 100, 2))
    )
    found = fatrack.Detections(np.repeat(np.arange(1000.0), 1000), position.reshape(-1, 2))
    fatrack.track(found, config("jpda", 1)).report(found).save(tmp_path / "report.html")
    assert (tmp_path / "report.html").stat().st_size < 25e6
    show(browser, tmp_path / "report.html")
    assert "150,000 of the 1,000,000 detections" in browser.find_element("id", "notes").text
    assert complaints(browser) == []


def test_a_notebook_gets_a_frame_of_its_own():
    run = fatrack.simulate("paper")
    shown = fatrack.track(run.detections, run.scene.config()).report()._repr_html_()
    assert shown.startswith("<iframe srcdoc=")
    assert shown.count("<") == 2


def test_a_picture_that_fails_loses_no_table(cli, monkeypatch):
    cli("simulate paper")
    monkeypatch.setattr("fatrack.analysis.overview.draw_overview", lambda *_: 1 / 0)
    command = "track out-scene/detections.csv --config out-scene/config.toml"
    assert "overview.png could not be drawn" in cli(command)
    assert {"tracks.csv", "report.html"} <= set(os.listdir("out"))
    cli(f"{command} --no-pictures")
    assert all(name.endswith((".csv", ".toml")) for name in os.listdir("out"))
