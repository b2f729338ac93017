from dataclasses import replace

import numpy as np
import pytest

import fatrack

PAPER = fatrack.load_scene("paper")


def test_the_papers_scene_has_the_papers_statistics():
    runs = [fatrack.simulate(PAPER, seed) for seed in range(40)]
    pairs = [(run.detections, path, path.detection >= 0) for run in runs for path in run.truth]
    assert np.mean([seen for _, _, seen in pairs]) == pytest.approx(0.9, abs=0.01)
    assert np.mean([len(run.detections) for run in runs]) == pytest.approx(80 * (5 + 3.6), rel=0.02)
    ranges = np.concatenate(
        [found.position[path.detection[seen]] - path.mean[seen, 0] for found, path, seen in pairs]
    )
    features = np.concatenate(
        [found.feature[path.detection[seen]] - path.feature[seen] for found, path, seen in pairs]
    )
    assert (ranges.var(), features.var()) == pytest.approx((25, 0.1), rel=0.05)
    first = runs[0].truth[0]
    np.testing.assert_allclose(
        first.mean[:, 0], -1020 + 3.2 * first.time + 0.0244 * np.sin(1.2 * np.pi * first.time)
    )
    np.testing.assert_allclose(
        first.feature / first.feature[0], np.exp(4j * np.pi / 0.3 * (first.mean[:, 0] + 1020))
    )


def test_a_scene_file(tmp_path):
    (tmp_path / "series.csv").write_text("i,q\n" + "3,0\n-3,0\n" * 10)
    (tmp_path / "scene.toml").write_text(
        """
        region = [[0, 100], [0, 100], [0, 100]]
        scans = 12
        scan_period = 1
        recordings = ["series.csv"]
        [[targets]]
        position = [50, 0, 0]
        birth = 2
        death = 6
        [[targets]]
        waypoints = [[0, 0, 0, 0], [5, 10, 20, 30], [11, 0, 0, 0]]
        """
    )
    still, moving = fatrack.simulate(tmp_path / "scene.toml").truth
    assert list(still.time) == [2, 3, 4, 5, 6]
    np.testing.assert_allclose(still.feature / still.feature[0], [1, -1, 1, -1, 1])
    np.testing.assert_allclose(np.abs(still.feature), 1)
    np.testing.assert_allclose(moving.mean[5, :3], [10, 20, 30])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('base = "paper"\nsnr = 3', "mean 'snr_db'"),
        ("scans = 3", "lacks 'targets'"),
        ('base = "paper"\n[[targets]]\nposition = [1, 2]', "2 axes"),
        ('base = "paper"\nclutter_density = 1e6', "limits"),
        ('base = "paper"\n[[targets]]\nposition = 1\nbirth = 3', "known_start"),
        ("base = ", "TOML"),
        ("version = 2", "version 2"),
    ],
)
def test_bad_scene_files(tmp_path, text, message):
    (tmp_path / "scene.toml").write_text(text)
    with pytest.raises(fatrack.InputError, match=f"scene.toml.*{message}"):
        fatrack.load_scene(tmp_path / "scene.toml")


def test_a_sweep_changes_only_what_it_sweeps():
    quiet, loud = (fatrack.simulate(replace(PAPER, snr_db=snr), 3) for snr in (20, 0))
    np.testing.assert_array_equal(quiet.detections.position, loud.detections.position)
