"""Filters against Stone Soup's, on the same associations."""

import datetime

import numpy as np
import pytest
from stonesoup.models.measurement import linear, nonlinear
from stonesoup.models.transition.linear import LinearGaussianTimeInvariantTransitionModel
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.smoother.kalman import KalmanSmoother
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState, State
from stonesoup.types.track import Track
from stonesoup.updater.kalman import ExtendedKalmanUpdater
from support import config

import fatrack
from fatrack import reference

START = datetime.datetime(2020, 1, 1)
STEP = 0.5


def soup_filter(F, Q, sensor, start, seed=0):
    """Simulates a target, and returns its measurements and Stone Soup's track."""
    random = np.random.default_rng(seed)
    motion = LinearGaussianTimeInvariantTransitionModel(transition_matrix=F, covariance_matrix=Q)
    track, state, measurements = (
        Track([GaussianState(start, np.eye(len(start)), timestamp=START)]),
        np.array(start, float),
        [],
    )
    for scan in range(1, 40):
        state, stamp = F @ state, START + datetime.timedelta(seconds=scan * STEP)
        measured = (
            sensor.function(State(state))
            + (np.sqrt(np.diag(sensor.covar())) * random.normal(size=sensor.ndim_meas))[:, None]
        )
        hypothesis = SingleHypothesis(
            KalmanPredictor(motion).predict(track.state, timestamp=stamp),
            Detection(measured, timestamp=stamp, measurement_model=sensor),
        )
        track.append(ExtendedKalmanUpdater(sensor).update(hypothesis))
        measurements.append(np.ravel(measured).astype(float))
    return np.array(measurements), track, motion


def our_filter(motion, sensor, measurements, start):
    detections = fatrack.Detections(STEP * np.arange(1, 40), measurements)
    settings = fatrack.Config(motion, sensor, "nn-jpdaf", gate=1e6)
    return fatrack.track(
        detections, settings, fatrack.InitialTracks(0, [start], np.eye(len(start)))
    )[0]


def assert_matches(ours, theirs, tolerance, start=0):
    states = theirs.states[start:]
    np.testing.assert_allclose(
        ours.mean[start:], [np.ravel(state.mean) for state in states], atol=tolerance
    )
    np.testing.assert_allclose(
        ours.covariance[start:], [state.covar for state in states], atol=tolerance
    )


def kinematic(axes):
    return fatrack.ConstantVelocity(0.3), *reference.constant_velocity(STEP, 0.3, axes)


def accelerating(axes):
    drive = 0.1 * np.array([STEP**3 / 6, STEP**2 / 2, STEP])
    step = [[1, STEP, STEP**2 / 2], [0, 1, STEP], [0, 0, 1]]
    return fatrack.ConstantAcceleration(0.1), *np.kron([step, np.outer(drive, drive)], np.eye(axes))


@pytest.mark.parametrize("axes", [1, 2, 3])
@pytest.mark.parametrize("kind", [kinematic, accelerating])
def test_kalman_filter_and_smoother(kind, axes):
    motion, F, Q = kind(axes)
    stds, start = [2.0, 3.0, 1.0][:axes], np.linspace(5, 0.1, len(F))
    measurements, theirs, model = soup_filter(
        F, Q, linear.LinearGaussian(len(F), range(axes), np.diag(stds) ** 2), start
    )
    ours = our_filter(motion, fatrack.Cartesian(stds), measurements, start)
    assert_matches(ours, theirs, 1e-9)
    # Stone Soup leaves the initial state unsmoothed.
    assert_matches(ours.smooth(), KalmanSmoother(model).smooth(theirs), 1e-8, start=1)


def test_the_users_own_matrices():
    F, Q = np.array([[0.9, 0.3, 0], [-0.3, 0.9, 0.1], [0, 0, 1]]), np.diag([0.1, 0.2, 0])
    R = np.array([[2, 0.8], [0.8, 1]])
    measurements, theirs, _ = soup_filter(F, Q, linear.LinearGaussian(3, (2, 0), R), [5, 1, 2])
    models = fatrack.LinearMotion(F, Q), fatrack.LinearSensor([[0, 0, 1], [1, 0, 0]], R)
    assert_matches(our_filter(*models, measurements, [5, 1, 2]), theirs, 1e-9)
    (started,) = fatrack.track(
        fatrack.Detections(np.arange(39), measurements),
        fatrack.Config(*models, clutter_density=1e-4),
    )
    np.testing.assert_allclose(started.mean[-1], np.ravel(theirs.mean), atol=0.2)


@pytest.mark.parametrize(
    ("model", "sensor", "order"),
    [
        (nonlinear.CartesianToBearingRange, fatrack.Polar(2, 0.01), [1, 0]),
        (nonlinear.CartesianToElevationBearingRange, fatrack.Polar(2, 0.01, 0.02), [2, 1, 0]),
        (
            nonlinear.CartesianToElevationBearingRangeRate,
            fatrack.Polar(2, 0.01, 0.02, 0.3),
            [2, 1, 0, 3],
        ),
    ],
)
def test_polar_filter_across_the_back_bearing(model, sensor, order):
    axes = min(len(order), 3)
    motion, F, Q = kinematic(axes)
    extra = {"velocity_mapping": (3, 4, 5)} if len(order) == 4 else {}
    noise = np.diag(np.array(list(sensor.measured.values()))[order] ** 2)
    start = [*[-300, 40, 50][:axes], *[1, -4, 0.5][:axes]]
    measurements, theirs, _ = soup_filter(
        F,
        Q,
        model(ndim_state=2 * axes, mapping=tuple(range(axes)), noise_covar=noise, **extra),
        start,
    )
    assert np.ptp(measurements[:, order][:, 1]) > 6
    # Stone Soup differentiates some of these numerically.
    assert_matches(our_filter(motion, sensor, measurements[:, order], start), theirs, 1e-3)


@pytest.mark.parametrize("clutter", [2, 150])
@pytest.mark.parametrize("turn", [0, 2 * np.pi])
def test_a_target_that_crosses_180_degrees_keeps_its_track(clutter, turn):
    random, time = np.random.default_rng(0), np.arange(60.0)
    place = -1000 + 1j * (150 - 5 * time)
    own = np.column_stack([np.abs(place), np.angle(place)]) + random.normal(size=(60, 2)) * [
        3,
        0.004,
    ]
    scans = np.concatenate(
        [own[:, None], random.uniform([100, -np.pi], [3000, np.pi], (60, clutter, 2))], axis=1
    )
    scans[..., 1] = (scans[..., 1] + np.pi - turn / 2) % (2 * np.pi) - np.pi + turn / 2
    settings = fatrack.Config(fatrack.ConstantVelocity(0.1), fatrack.Polar(3, 0.004), max_speed=30)
    track = max(
        fatrack.track(
            fatrack.Detections(np.repeat(time, clutter + 1), scans.reshape(-1, 2)), settings
        ),
        key=len,
    )
    assert track.hits >= 58
    np.testing.assert_allclose(track.mean[-1], [-1000, -145, 0, -5], atol=5)


def test_each_scan_has_its_own_time_step():
    time, position = np.array([0.9, 2.0, 2.95]), np.array([1.0, 2.5, 2.0])
    (track,) = fatrack.track(
        fatrack.Detections(time, position),
        config("nn-jpdaf"),
        fatrack.InitialTracks(0, [[0, 1]], np.eye(2)),
    )
    state = np.array([0.0, 1]), np.eye(2)
    for step, measured in zip(np.diff(time, prepend=0), position, strict=True):
        state = reference.update(
            *reference.predict(*state, *reference.constant_velocity(step, 0.2)),
            measured,
            np.eye(1, 2),
            [[25]],
        )
    np.testing.assert_allclose(track.mean[-1], state[0])


def test_jpda_is_stone_soups_where_tracks_do_not_share_detections():
    import soup

    scene = fatrack.Scene(
        [fatrack.Target(0, 1)], [(-100, 100)], scans=25, clutter_density=0.03, known_start=True
    )
    run = fatrack.simulate(scene)
    (ours,), (theirs,) = (
        fatrack.track(run.detections, scene.config("jpda"), run.initial),
        soup.known_targets(run)(),
    )
    np.testing.assert_allclose(ours.mean, theirs.mean, atol=0.01)


def test_the_default_gates_have_one_probability():
    from scipy.stats import chi2, norm

    from fatrack.data.config import _GATES

    np.testing.assert_allclose(chi2.sf(_GATES, range(1, 7)), 2 * norm.sf(4))
