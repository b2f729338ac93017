"""What the earlier releases wrote, and their manuals' examples. Their trackers: test_storage.py."""

import dataclasses
import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from manual import run_examples
from support import finish, scans_of

import fatrack
from fatrack.formats.settings import settings_from_flags

RELEASES = {
    release: zipfile.ZipFile(Path(__file__).with_name(f"saved_by_{release}.zip"))
    for release in ("0.1.0", "0.2.0")
}
STUDY = "study paper.toml --method jpda --method fa-jpda --runs 40 -o "


def saved(folder, suffix):
    return [
        (release, name)
        for release, archive in RELEASES.items()
        for name in archive.namelist()
        if name.startswith(folder) and name.endswith(suffix)
    ]


def plain(values):
    return json.loads(json.dumps(values))


def unpack(release):
    RELEASES[release].extractall()
    Path("paper.toml").write_text('base = "paper"\nscans = 24')


@pytest.mark.parametrize(("release", "page"), saved("manual/", ".md"))
def test_the_examples_of_their_manuals_run(release, page, tmp_path, monkeypatch):
    run_examples(RELEASES[release].read(page).decode(), tmp_path, monkeypatch)


@pytest.mark.parametrize(("release", "name"), saved("settings/", ".toml"))
def test_their_settings_keep_every_value(release, name, tmp_path):
    archive = RELEASES[release]
    then = json.loads(archive.read(name.replace(".toml", ".json")))
    now = settings_from_flags(Path(archive.extract(name, tmp_path)), {}, {}).config
    assert then.items() <= plain(now.to_dict()).items()


@pytest.mark.parametrize("release", RELEASES)
def test_a_finished_study_keeps_its_numbers(cli, release):
    unpack(release)
    cli(STUDY + "finished")
    then, now = pd.read_csv("study.csv"), pd.read_csv("finished/results.csv")
    pd.testing.assert_frame_equal(now[then.columns], then)
    assert now.idf1.isna().all() == (release == "0.1.0")


def test_so_does_one_with_several_sensors(cli):
    unpack("0.2.0")
    cli("study network --method jpda --runs 2 -o sensors")
    pd.testing.assert_frame_equal(pd.read_csv("sensors/results.csv"), pd.read_csv("network.csv"))


@pytest.mark.parametrize("release", RELEASES)
def test_an_unfinished_one_is_kept_and_never_mixed(cli, release):
    def content():
        return {path: path.read_bytes() for path in Path("unfinished").rglob("*.*")}

    unpack(release)
    before = content()
    assert f"fatrack {release}" in cli(STUDY + "unfinished", status=2)
    assert content() == before


def test_a_saved_tracker_goes_on_with_its_ids(tmp_path):
    archive, run = RELEASES["0.2.0"], fatrack.simulate("paper", 1)
    tracker = fatrack.Tracker.load(archive.extract("saved/tracker.npz", tmp_path))
    then = json.loads(archive.read("saved/current.json"))
    assert plain({track.id: track.mean[-1].tolist() for track in tracker.current()}) == then
    tracks = finish(tracker, list(scans_of(run.detections))[45:])
    assert [str(track.id) for track in tracks] == list(then)
    ends = [np.sort([path.mean[-1, 0] for path in paths]) for paths in (tracks, run.truth)]
    np.testing.assert_allclose(*ends, atol=10)


def test_a_radars_settings_keep_every_value(tmp_path):
    archive = RELEASES["0.2.0"]
    radar = fatrack.FrameDetector(archive.extract("saved/radar.toml", tmp_path)).radar
    then = json.loads(archive.read("saved/radar.json"))
    assert then.items() <= plain(dataclasses.asdict(radar)).items()


def test_a_batch_is_tracked_again_in_its_own_subfolders(cli):
    unpack("0.2.0")
    Path("batch/a").rename("batch/first")
    cli("track a.csv b.csv --position-std 1 --accel-std 0.1 --no-pictures --workers 1 -o batch")
    records = {path.parent.name: path for path in Path("batch").glob("*/recording.json")}
    assert records.keys() == {"first", "b"}
    assert json.loads(records["first"].read_text())["fatrack"] == fatrack.__version__
