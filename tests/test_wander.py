"""Errors that last from scan to scan."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

import fatrack
from fatrack import Cartesian, Config, ConstantVelocity, Detections
from fatrack.tuning.paths import Paths

TIME = np.arange(600) / 10


def jumping(seed):
    """A target at 0.5 m/s, whose echo comes from another of its parts every three seconds."""
    random = np.random.default_rng(seed)
    part = np.cumsum(random.random(len(TIME)) < 1 / 30)
    error = random.normal(0, 0.2, part[-1] + 1)[part] + random.normal(0, 0.005, len(TIME))
    return Detections(TIME, TIME / 2 + error)


def test_a_drifting_error_has_the_likelihood_of_its_gaussian_process():
    time, speed, noise, wander, memory = TIME[:25], 2.0, 0.05, 0.3, 0.7
    places = np.random.default_rng(0).normal(0, 0.1, len(time)).cumsum()
    config = Config(
        ConstantVelocity(1e-6), Cartesian(noise), extent=1, wander=wander, wander_time=memory
    )
    paths = Paths(np.array([0, len(time)]), time, places[:, None], 0.1, speed, 1)
    errors = wander**2 * np.exp(-abs(time - time[:, None]) / memory) + noise**2 * np.eye(len(time))
    # The first place is all but unknown.
    covariance = 1e4 + speed**2 * np.outer(time, time) + errors
    whole, first_two = (
        multivariate_normal(cov=covariance[:count, :count]).logpdf(places[:count])
        for count in (len(time), 2)
    )
    assert paths.score(config)[0].sum() == pytest.approx(whole - first_two, abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_an_echo_that_jumps_keeps_its_track_and_its_speed(seed):
    tracks = fatrack.track(jumping(seed))
    (track,) = tracks
    assert tracks.config.sensor.std == pytest.approx(0.005, rel=0.3)
    assert 0.1 < tracks.config.wander < 0.4  # the search starts from sizes a factor of four apart
    assert np.abs(track.mean[50:, 1] - 0.5).max() < 0.1


def test_white_noise_gets_no_wander():
    assert fatrack.estimate_config(fatrack.simulate("turns", 1).detections).wander is None


def test_wander_needs_its_time():
    with pytest.raises(fatrack.InputError, match="both wander"):
        Config(ConstantVelocity(1), Cartesian(1), wander=1)
