"""The report, in a real browser."""

import base64
import json
import os
import re
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from browser import complaints, resize, show, start, wait_for
from selenium.webdriver.common.keys import Keys
from support import config, noise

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


def panel(browser, title):
    script = "return detail.data.find(t => t.meta.startsWith(arguments[0]))"
    return browser.execute_script(script, title)


def darkest(browser, plot, name):
    """A picture's times, and the height of its strongest cell at each."""
    script = """const {x, y, z} = document.getElementById(arguments[0]).data
        .find(t => t.type === 'heatmap' && t.name === arguments[1]);
      return [x, x.map((_, k) => y[z.reduce((top, row, n) => row[k] > z[top][k] ? n : top, 0)])]"""
    return map(np.array, browser.execute_script(script, plot, name))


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
    if scene == "paper":
        assert panel(browser, "range rate")["y"] == pytest.approx(chosen.mean[:, 1], abs=0.01)
    else:
        speed = np.linalg.norm(chosen.mean[:, 2:], axis=1)
        assert panel(browser, "speed")["y"] == pytest.approx(speed, abs=0.01)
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
    assert f"{HOSTILE[:23]}…" in cells(browser, ".labels span")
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
    assert cells(browser, "#settings tbody tr:first-child td")[::2] == ["motion", "yes"]
    assert complaints(browser) == []


def test_the_trackers_own_warnings_are_there_too(browser, cli):
    Path("two.csv").write_text("time,sensor,x\n0,radar,1\n0,camera,2\n1,radar,1\n")
    Path("one.toml").write_text("motion.accel_std = 1\nsensor.radar.std = 1")
    cli("track two.csv --config one.toml")
    show(browser, Path("out/report.html"))
    assert "'camera'" in browser.find_element("id", "warnings").text


@pytest.mark.filterwarnings("ignore::fatrack.TrackingWarning")
def test_a_million_detections_are_thinned(browser, tmp_path):
    random = np.random.default_rng(0)
    position = random.uniform(0, 1e5, (1000, 1000, 2))
    position[:, :100] = (
        position[0, :100] + np.arange(1000)[:, None, None] + random.normal(size=(1000, 100, 2))
    )
    found = fatrack.Detections(np.repeat(np.arange(1000.0), 1000), position.reshape(-1, 2))
    fatrack.track(found, config("jpda", 1)).report(found).save(tmp_path / "report.html")
    assert (tmp_path / "report.html").stat().st_size < 10e6
    show(browser, tmp_path / "report.html")
    assert "40,000 of the 1,000,000 detections" in browser.find_element("id", "notes").text
    assert complaints(browser) == []


def profiles(paths, sizes, bins=90):
    """At 20 Hz and 5 mm, with a wall at 4 m."""
    time, distance = np.arange(len(paths[0])) / 20, 0.5 + 0.05 * np.arange(bins)
    iq = noise(np.random.default_rng(0), len(time), bins)
    for path, size in zip([*paths, np.full(len(time), 4.0)], [*sizes, 100], strict=True):
        shape = np.exp(-(((distance - path[:, None]) / 0.08) ** 2))
        iq += size * shape * np.exp(4j * np.pi * path[:, None] / 0.005)
    return fatrack.Profiles(iq, time, distance, wavelength=0.005)


@pytest.mark.parametrize("method", ["fa-jpda", "nn-jpdaf"])
def test_a_recording_lies_under_its_tracks(browser, cli, method):
    """The second method takes single scans."""
    time = np.arange(400) / 20
    recording = profiles([1 + 0.11 * time], [20])
    np.savez("walk.npz", iq=recording.iq, time=time, range=recording.range)
    cli(f"track walk.npz --method {method}")
    show(browser, Path("out/report.html"))
    time, ridge = darkest(browser, "scene", "moving echoes")
    assert ridge == pytest.approx(1 + 0.11 * time, abs=0.1)
    static = trace(browser, "static echoes")
    assert static["y"][np.argmax(static["x"])] == 4
    assert "400 scans of 90 bins" in browser.find_element("id", "assumed").text
    assert "--wavelength" in browser.find_element("id", "lacks").text
    assert complaints(browser) == []


def test_a_tracks_own_panels_and_its_muted_ghost(browser, tmp_path):
    chest = 1.3 + 1e-3 * np.sin(2 * np.pi * 0.3 * np.arange(600) / 20)
    fatrack.track(profiles([chest, 2 * chest], [30, 8])).report().save(tmp_path / "report.html")
    show(browser, tmp_path / "report.html")
    found = browser.find_element("id", "found").text
    assert "1 target, 1 multipath ghost" in found and "(18.0 a minute)" in found
    assert "follows" in browser.find_element("id", "check").text
    body, ghost = trace(browser, "tracks"), trace(browser, "ghosts")
    assert (body["y"][9], ghost["y"][9]) == pytest.approx((1.3, 2.6), abs=0.05)
    assert ghost["opacity"] < body["opacity"] and len(cells(browser, "#tracks tr.muted")) == 1

    moved = np.array(panel(browser, "displacement<br>(mm)")["y"], float)
    assert np.nanmax(moved) - np.nanmin(moved) == pytest.approx(2, abs=0.2)
    time, doppler = darkest(browser, "detail", "")
    assert doppler == pytest.approx(2 * np.pi * 0.3 * 0.4 * np.cos(2 * np.pi * 0.3 * time), abs=0.5)
    rates = trace(browser, "", "rates")
    peak = np.argmax(rates["y"])
    assert (rates["x"][peak], rates["y"][peak]) == pytest.approx((0.3, 1), rel=0.1)
    assert complaints(browser) == []


def test_a_capture_with_angles_has_both_views(browser, cli):
    walker = fatrack.Target((2, 1.5), (0.2, 0.15), vibration_hz=1.5, vibration_amplitude=4e-4)
    scene = fatrack.Scene([walker], [[0, 6], [-3, 3]], 200, 0.05, wavelength=0.0125)
    fatrack.write_capture(".", scene)
    cli("track capture.bin --radar radar.toml")
    show(browser, Path("out/report.html"))
    time, ridge = darkest(browser, "ranges", "moving echoes")
    assert ridge == pytest.approx(2.5 + 0.25 * time, abs=0.12)
    over = trace(browser, "tracks", "ranges")
    assert over["y"][:-1] == pytest.approx(2.5 + 0.25 * np.array(over["x"][:-1]), abs=0.05)
    sway = np.array(panel(browser, "vibration<br>(mm)")["y"], float)
    assert np.nanstd(sway) * 2**0.5 == pytest.approx(0.4, rel=0.1)
    assert complaints(browser) == []


@pytest.mark.parametrize("width", [1366, 1280, 820, 375])
def test_nothing_is_cut_off_or_overlaps(browser, tmp_path, width):
    """Six targets meet at the sensors half way through, and a post stands by."""
    random, time = np.random.default_rng(0), np.arange(61.0)[:, None]
    places = np.c_[(time - 30) * np.exp(1j * np.arange(6)), np.full(61, 20)].ravel()
    found = fatrack.Detections(
        np.repeat(time, 7) + 1.7e9,
        np.c_[places.real, places.imag] + random.normal(0, 0.03, (len(places), 2)),
        (np.exp(2j * np.sin(time) + 0.3j * time) * np.r_[np.ones(6), np.nan]).ravel(),
        category=["a_very_long_name_for_a_kind_of_target"] * len(places),
        sensor=["radar"] * len(places),
    )
    sensor = fatrack.Cartesian(0.1 / 3, position=(0, 0))
    sensors = {"radar": sensor, "lidar": sensor}
    settings = fatrack.Config(fatrack.ConstantVelocity(0.1 / 7), sensors, wavelength=0.1 / 9)
    fatrack.track(found, settings).report(found).save(tmp_path / "report.html")
    with resize(browser, width):
        show(browser, tmp_path / "report.html")
        boxes, edges = (
            browser.execute_script(
                f"return [...document.querySelectorAll('{selector}')]"
                ".map(e => e.getBoundingClientRect().toJSON())"
            )
            for selector in (".labels span", "html, table, td, th, dd")
        )
        assert browser.execute_script(
            "return [...document.querySelectorAll('html, .scrolls')]"
            ".every(e => e.scrollWidth <= e.clientWidth)"
        )
    assert max(box["right"] for box in edges) <= width
    assert len(boxes) == 9
    for one, other in combinations(boxes, 2):
        sides = (("left", "right"), ("top", "bottom"))
        assert any(max(one[a], other[a]) >= min(one[b], other[b]) for a, b in sides)
    assert "6 targets, 1 still object" in browser.find_element("id", "found").text
    shown = " ".join(cells(browser, "#settings td"))
    assert "0.03333 m" in shown and not re.search(r"\d{7}", shown)
    assert complaints(browser) == []


def test_ten_minutes_of_a_busy_recording_fit_in_ten_megabytes(browser, tmp_path):
    time = np.arange(12_000) / 20
    paths = [5 + 1.1 * k + 1e-3 * np.sin((1 + k / 9) * time) for k in range(12)]
    tracks = fatrack.track(profiles(paths, [20] * 12, bins=360))
    tracks.report().save(tmp_path / "report.html")
    assert (tmp_path / "report.html").stat().st_size < 10e6
    show(browser, tmp_path / "report.html")
    assert len(cells(browser, "#tracks tbody tr")) >= 12
    moved = np.array(panel(browser, "displacement<br>(mm)")["y"], float)
    assert np.ptp(np.nanquantile(moved, [0.02, 0.98])) == pytest.approx(2, abs=0.2)
    assert complaints(browser) == []


def content(report):
    return json.loads(re.search(r'application/json">(.*?)</script>', report.html)[1])


def test_a_pause_in_a_recording_is_blank_and_spoils_no_rate():
    whole = profiles([1.3 + 1e-3 * np.sin(np.pi * np.arange(800) / 20)], [20])
    kept = np.r_[:200, 600:800]
    page = content(
        fatrack.track(fatrack.Profiles(whole.iq[kept], whole.time[kept], whole.range)).report()
    )
    picture = page["range_time"]
    cells = np.frombuffer(base64.b64decode(picture["bytes"]), np.uint8).reshape(90, -1)
    assert np.interp([5, 11, 20, 29, 35], picture["x"], cells[16] > 200).tolist() == [1, 0, 0, 0, 1]
    for track in page["tracks"]:
        rates = track.get("rates")
        assert rates is None or rates["x"][np.argmax(rates["y"])] == pytest.approx(0.5, rel=0.1)


def test_the_words_hold_for_initial_tracks_and_for_some_of_the_tracks():
    time = np.arange(80) / 10
    ranges = np.c_[10 + 2 * time, 100 + 20 * time] + np.random.default_rng(0).normal(
        0, 0.1, (80, 2)
    )
    found = fatrack.Detections(np.repeat(time + 0.1, 2), ranges.ravel())
    initial = fatrack.InitialTracks(0, [[10, 2], [100, 20]], 10 * np.eye(2))
    tracks = fatrack.track(found, config("jpda", 0.1, max_misses=12), initial)
    assert [track["muted"] for track in content(tracks.report())["tracks"]] == [None, None]
    page = content(tracks[:1].report(found))
    assert " 0% belong to no track" in page["check"][0]
    assert ["max_misses", "12", False] in page["settings"]


def test_bearings_alone_are_not_drawn_on_ranges(tmp_path):
    scene = fatrack.Scene([fatrack.Target((2, 1), (0, 0.5))], [[0, 6], [-3, 3]], 40, 0.05)
    capture = fatrack.read_capture(*fatrack.write_capture(tmp_path, scene))
    settings = fatrack.Config(fatrack.ConstantVelocity(0.3), fatrack.Bearing(0.02))
    page = content(fatrack.track(capture, settings).report())
    assert page["range_time"] is None and page["settings"][0][1].endswith("0.3 rad/s²")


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
