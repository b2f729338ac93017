import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

import fatrack
from fatrack.data.config import METHODS

ALL_METHODS = list(METHODS)
FIELDS = (
    "time",
    "mean",
    "covariance",
    "detection",
    "feature",
    "sample",
    "feature_used",
    "existence",
    "doppler",
)


def config(method="fa-jpda", std=5.0, accel_std=0.2, **settings):
    return fatrack.Config(
        fatrack.ConstantVelocity(accel_std), fatrack.Cartesian(std), method, **settings
    )


def noise(random, *shape):
    return (random.normal(size=shape) + 1j * random.normal(size=shape)) / np.sqrt(2)


def scans_of(detections):
    for time in np.unique(detections.time):
        rows = detections.time == time
        yield (
            time,
            detections.position[rows],
            None if detections.feature is None else detections.feature[rows],
        )


def finish(tracker, scans):
    return fatrack.Tracks.concatenate([*(tracker.step(*scan) for scan in scans), tracker.flush()])


def assert_same(first, second, fields=FIELDS):
    assert len(first) > 0
    assert [track.id for track in first] == [track.id for track in second]
    for one, other in zip(first, second, strict=True):
        for field in fields:
            np.testing.assert_array_equal(getattr(one, field), getattr(other, field), err_msg=field)


def assert_positive_definite(tracks):
    for track in tracks:
        assert np.isfinite(track.mean).all()
        np.testing.assert_array_equal(track.covariance, track.covariance.transpose(0, 2, 1))
        assert (np.diagonal(np.linalg.cholesky(track.covariance), axis1=1, axis2=2) > 0).all()


def matched_share(labels, assignment):
    """The share of rows that the best pairing of labels with tracks explains."""
    counts = pd.crosstab(np.asarray(labels), assignment).drop(columns=-1, errors="ignore").values
    return counts[linear_sum_assignment(-counts)].sum() / len(assignment)
