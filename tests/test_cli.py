import errno
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

import fatrack

COMMAND = [sys.executable, "-m", "fatrack"]
TRACK = "track in.csv --position-std 1 --accel-std 0.1"
LINES = ["time,range,i,q\n"] + [f"{k},{2 * k},{np.cos(k)},{np.sin(k)}\n" for k in range(60)]


@pytest.fixture
def source(cli):
    Path("in.csv").write_text("".join(LINES))


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def assert_pictures(folder, count):
    pictures = list(Path(folder).glob("*.png"))
    assert len(pictures) == count
    assert all(imread(picture).std() > 0.02 for picture in pictures)


def test_version_says_which_build_runs():
    printed = subprocess.check_output(
        [*COMMAND, "--version"], env=os.environ | {"FATRACK_ISA": "baseline"}, text=True
    )
    assert printed == f"fatrack {fatrack.__version__} (baseline build)\n"


def test_demo(cli):
    printed = cli("demo --runs 2")
    assert "fa-jpda" in printed
    assert_pictures("out-demo", 3)
    true, found = (
        sorted(list(map(float, row.split())) for row in re.findall(rf"{word} \d (.*)", printed))
        for word in ("target", "track")
    )
    assert len(true) == 2
    np.testing.assert_allclose(found, true, atol=0.03)


@pytest.mark.parametrize(
    ("scene", "start"), [("paper", " --initial out-scene/initial.csv"), ("crowded", "")]
)
def test_simulate_track_evaluate_is_the_python_result(cli, scene, start):
    cli(f"simulate {scene} --seed 3")
    assert "time = time" in cli(
        f"track out-scene/detections.csv --config out-scene/config.toml --smooth{start}"
    )
    assert set(contents("out")) == {
        "tracks.csv",
        "summary.csv",
        "lines.csv",
        "vibrations.csv",
        "config.toml",
        "overview.png",
        "report.html",
    }
    assert_pictures("out", 1)
    cli("evaluate out/tracks.csv out-scene/truth.csv -o scores.csv")
    run = fatrack.simulate(scene, 3)
    tracks = fatrack.track(run.detections, run.scene.config(), run.initial)
    assert pd.read_csv("scores.csv").iloc[0].to_dict() == pytest.approx(
        fatrack.evaluate(tracks, run.truth, 5).to_dict()
    )
    states = pd.read_csv("out/tracks.csv")
    assert list(states.columns[:4]) == ["track", "time", *tracks.state_names[:2]]
    np.testing.assert_allclose(
        states[f"smoothed_{tracks.state_names[0]}"][: len(tracks[0])], tracks[0].smooth().mean[:, 0]
    )
    assert list(pd.read_csv("out/summary.csv").columns[:6]) == [
        "track",
        "start",
        "end",
        "hits",
        "doppler_hz",
        "vibration_hz",
    ]


def test_the_saved_config_repeats_the_run(cli, source):
    cli(f"{TRACK} --method fa-nn-jpdaf --window 20")
    before = contents("out")
    cli("track in.csv --config out/config.toml")
    assert contents("out") == before
    assert "overwrite an input" in cli("track in.csv --config out/config.toml --window 9", status=2)


def test_polar(cli):
    Path("in.csv").write_text(
        "time,Range (km),Azimuth [deg]\n" + "".join(f"{k},{1 + k / 1000},90\n" for k in range(30))
    )
    assert "--bearing-std-deg" in cli(TRACK, status=2)
    cli(f"{TRACK} --bearing-std-deg 0.2")
    np.testing.assert_allclose(
        pd.read_csv("out/tracks.csv")[["x", "y", "vx", "vy"]].iloc[-1], [0, 1029, 0, 1], atol=0.01
    )


def test_a_file_with_no_rows(cli):
    Path("in.csv").write_text(LINES[0])
    assert "0 track(s)" in cli(TRACK)
    assert pd.read_csv("out/tracks.csv").empty


def test_spectrum(cli):
    time = np.arange(600) / 100
    samples = np.exp(2j * np.pi * 7 * time + 0.5j * np.sin(2 * np.pi * 12 * time))
    pd.DataFrame({"re": samples.real, "im": samples.imag}).to_csv("in.csv", index=False)
    assert "--sample-rate" in cli("spectrum in.csv", status=2)
    printed = cli("spectrum in.csv --sample-rate 100 --wavelength 0.1")
    assert all(
        text in printed for text in ("Doppler: 7 Hz", "vibration: 12 Hz", "0.00398 m", "±50 Hz")
    )
    assert_pictures("out-spectrum", 1)


def test_study(cli):
    cli("study paper --runs 3 --method jpda --method limit --sweep detection_probability=0.8,1")
    assert list(pd.read_csv("out-study/results.csv").detection_probability) == [0.8, 0.8, 1, 1]
    assert_pictures("out-study", 2)
    assert "other settings" in cli("study paper --runs 4 --method jpda", status=2)


@pytest.mark.skipif("FATRACK_SANITIZED" in os.environ, reason="its ADMM figure takes minutes there")
def test_the_papers_figures(cli):
    cli("study paper --runs 2")
    assert_pictures("out-study", 7)
    assert sorted(set(pd.read_csv("out-study/snr.csv").snr_db)) == list(range(0, 21, 2))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("track in.csv --position-std -1", "--position-std"),
        (TRACK.replace("in.csv", "gone.csv"), "cannot read gone.csv"),
        (f"{TRACK} --method best", "method is 'best'"),
        (f"{TRACK} --column range", "NAME=VALUE"),
        (f"{TRACK} -o in.csv", "cannot write"),
        ("detect in.csv", ".npz"),
        ("simulate nowhere", "paper, crowded"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(cli, source, line, message):
    assert message in cli(line, status=2)
    assert os.listdir() == ["in.csv"]


def test_an_input_is_never_overwritten(cli, source):
    Path("tracks.csv").hardlink_to("in.csv")
    assert "overwrite an input" in cli(f"{TRACK} -o .", status=2)
    assert Path("tracks.csv").read_text() == "".join(LINES)


@pytest.mark.parametrize(
    ("failure", "status"), [(OSError(errno.ENOSPC, "No space left"), 2), (KeyboardInterrupt(), 130)]
)
def test_a_full_disk_or_ctrl_c_leaves_earlier_results_whole(
    cli, source, monkeypatch, failure, status
):
    cli(TRACK)
    before, calls = contents("out"), []

    def third_write_fails(_):
        calls.append(1)
        if len(calls) == 3:
            raise failure

    monkeypatch.setattr(os, "fsync", third_write_fails)
    cli(f"{TRACK} --method jpda", status=status)
    assert contents("out") == before


def test_ctrl_c_while_files_move_in_waits_for_the_last(cli, source, monkeypatch):
    replace = Path.replace
    monkeypatch.setattr(
        Path, "replace", lambda *paths: (signal.raise_signal(signal.SIGINT), replace(*paths))
    )
    # A job in the background inherits a handler that ignores the signal.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        cli(TRACK, status=130)
    finally:
        signal.signal(signal.SIGINT, inherited)
    assert len(contents("out")) == 7


def test_a_label_stays_text(cli):
    Path("in.csv").write_text(
        "time,x,label,[/b]\n" + "".join(f"{k},{k},=1+{k},0\n" for k in range(20))
    )
    assert "[/b]" in cli(TRACK)
    assert pd.read_csv("out/tracks.csv").label[3] == "'=1+3"


def test_a_stream_is_answered_while_it_is_open(cli, source):
    cli(TRACK)
    expected = Path("out/tracks.csv").read_text().splitlines(keepends=True)
    with subprocess.Popen(
        [*COMMAND, *TRACK.replace("in.csv", "-").split()],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:
        process.stdin.writelines(LINES[:40])
        process.stdin.flush()
        assert [process.stdout.readline() for _ in range(5)] == expected[:5]
        process.stdin.writelines(LINES[40:])
        process.stdin.close()
        assert process.stdout.readlines() == expected[5:]
    assert process.returncode == 0


def test_a_stream_that_goes_wrong_loses_nothing_before_the_fault():
    done = subprocess.run(
        [*COMMAND, *TRACK.replace("in.csv", "-").split()],
        input="".join([*LINES, "60,x,1,1\n"]),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 2
    assert "line 62" in done.stderr
    assert done.stdout.splitlines()[-1].startswith("0,59.0,")
