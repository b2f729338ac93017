import numpy as np
import pytest

import fatrack
from fatrack.data.truth import Path

TIME = np.arange(10.0)


def path(name, position, rows=slice(None), **fields):
    return Path(
        name,
        TIME[rows],
        np.column_stack([np.broadcast_to(position, 10), np.zeros(10)])[rows],
        **fields,
    )


def test_measures_by_hand():
    rows, unit = np.arange(10), np.tile(np.eye(2), (10, 1, 1))
    truth = fatrack.Truth(
        [
            path(k, 100 * k, detection=rows + 10 * k, feature=np.ones(10), vibration_hz=1.0)
            for k in range(3)
        ],
        1,
    )
    # Errors of 1, 3 and 5 throughout: held; kept but not held; lost by a NEES of 25.
    tracks = [
        path(
            k,
            100 * k + 2 * k + 1,
            covariance=unit,
            detection=np.r_[-1, rows[1:] + 10 * min(k, 1)],
            feature=np.full(10, 1 + 0.5j),
            vibration_hz=1 + 0.02 * k,
        )
        for k in range(3)
    ]
    expected = {
        "continuity": 2 / 3,
        "held": 1 / 3,
        "rmse": 5**0.5,
        "rmse_all": (35 / 3) ** 0.5,
        "nees": 5,
        "right_associations": 2 / 3,
        "feature_rmse": 0.5,
        "vibration_rmse": 0.0002**0.5,
        "vibration_found": 0.5,
        "identity_switches": 0,
        "gospa": (1 + 9 + 16) ** 0.5,
        "idf1": 2 / 3,  # the third is beyond the cutoff of 4
        "false_tracks": 1,
    }
    assert fatrack.evaluate(tracks, truth, 1).to_dict() == pytest.approx(expected)


def test_a_swap_is_two_switches_and_a_brush_is_none():
    truth = fatrack.Truth([path(0, 0), path(1, 10)], 1)
    swap = np.where(TIME < 5, 0, 10)
    assert fatrack.evaluate([path(0, swap), path(1, 10 - swap)], truth, 1).identity_switches == 2
    assert fatrack.evaluate([path(0, swap), path(1, 10 - swap)], truth, 5).identity_switches == 0


def test_gaps_fragments_and_nothing():
    truth = fatrack.Truth([path("a", 0)], 1)
    gappy = fatrack.evaluate([path(7, 1, [0, 1, 2, 6, 7, 8, 9])], truth, 1)
    assert (gappy.continuity, gappy.rmse, gappy.identity_switches) == (1, 1, 0)
    assert gappy.gospa == pytest.approx((7 + 3 * 8**0.5) / 10)
    broken = fatrack.evaluate([path(1, 0, slice(5)), path(2, 0, slice(5, 10))], truth, 1)
    assert (broken.continuity, broken.identity_switches) == (0, 1)
    nothing = fatrack.evaluate([], truth, 1)
    assert nothing.held == 0
    assert np.isnan(nothing.rmse)
