import os
import signal
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import fatrack
from fatrack.analysis.metrics import MEASURES
from fatrack.simulation import engines
from fatrack.simulation.study import interval

SCENE = replace(fatrack.load_scene("paper"), scans=24)
DESIGN = {"methods": ["fa-nn-jpdaf:window=16", "limit"], "sweep": ("snr_db", [0, 20]), "runs": 70}


@pytest.fixture(scope="module")
def local():
    return fatrack.study(SCENE, **DESIGN, workers=1)


def assert_same_numbers(one, other):
    pd.testing.assert_frame_equal(one.table, other.table, check_exact=True)
    pd.testing.assert_frame_equal(one.over_time, other.over_time, check_exact=True)


def test_the_worker_count_changes_nothing(local):
    assert_same_numbers(local, fatrack.study(SCENE, **DESIGN, workers=3))
    limit = local.table[local.table.method == "limit"]
    assert list(limit.right_associations) == [1, 1]
    assert limit.rmse.nunique() == 1  # the same scenes at each value


def test_an_interrupted_study_resumes(local, tmp_path, monkeypatch):
    def interrupt(done, _):
        if done >= 60:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fatrack.study(SCENE, **DESIGN, workers=1, folder=tmp_path, progress=interrupt)
    with pytest.raises(fatrack.InputError, match="seed was 0, and is now 1"):
        fatrack.study(SCENE, **DESIGN, seed=1, folder=tmp_path)
    with pytest.raises(fatrack.InputError, match="position_std was"):
        fatrack.study(replace(SCENE, position_std=4), **DESIGN, folder=tmp_path)
    ran, run_block = [], engines.run_block
    monkeypatch.setattr(engines, "run_block", lambda *task: ran.append(task) or run_block(*task))
    assert_same_numbers(local, fatrack.study(SCENE, **DESIGN, workers=1, folder=tmp_path))
    assert len(ran) == 5  # of 8 blocks


def test_a_cluster_that_loses_a_worker(local):
    import distributed

    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        victims = list(client.run(os.getpid).values())[:1]

        def kill_one(done, total):
            if victims and 0 < done < total:
                os.kill(victims.pop(), signal.SIGKILL)

        result = fatrack.study(
            SCENE, **DESIGN, scheduler=cluster.scheduler_address, progress=kill_one
        )
    assert not victims
    assert_same_numbers(local, result)


def test_intervals_cover_the_truth():
    random = np.random.default_rng(0)
    # Four tracks a run, which all fail together.
    trials = [np.column_stack([4 * (random.random(100) < 0.7), [4] * 100]) for _ in range(400)]
    covered = [
        low <= 0.7 <= high for _, low, high in (interval(one, MEASURES["held"]) for one in trials)
    ]
    assert np.mean(covered) == pytest.approx(0.95, abs=0.03)


def test_the_papers_gain():
    table = fatrack.study(
        "paper", ["nn-jpdaf", "fa-nn-jpdaf"], sweep=("snr_db", [20]), runs=150, workers=1
    ).table
    assert 0.7 < table.continuity[0] < 0.81
    assert table.continuity[1] > table.continuity[0] + 0.06


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"methods": ["best"]}, "method is 'best'"),
        ({"sweep": ("snr", [1])}, "snr_db"),
        ({"sweep": ("window", [1])}, "window is 1"),
        ({"runs": 0}, "runs is 0"),
    ],
)
def test_a_bad_design_is_refused_before_any_work(tmp_path, design, message):
    with pytest.raises(fatrack.InputError, match=message):
        fatrack.study("paper", **design, folder=tmp_path)
    assert not list(tmp_path.iterdir())
