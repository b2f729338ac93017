"""Existence, interacting models and the clutter map, each alone."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fatrack
from fatrack import reference
from fatrack._native import core
from fatrack.data.layout import make_layout

randoms = st.integers(0, 10**6).map(np.random.default_rng)
chances = st.floats(0.01, 0.99)
presences = st.tuples(chances, chances, st.floats(0, 40), st.floats(0, 40))
rates = st.tuples(chances, chances, chances, chances)


@pytest.mark.parametrize("kernels", [core, reference])
def test_existence_by_hand(kernels):
    even, plain = (0.5, 1, 0, 0), (1, 0.8, 0, 1)
    # r (1 − Pd) / (1 − r Pd) = 0.1 / 0.6
    assert kernels.step_existence(even, plain, 0, 0) == pytest.approx((1 / 6, 1, 0, 1))
    # Absent 0.5, missed 0.1, detected 0.4 × 10.
    assert kernels.step_existence(even, plain, 10, 0)[0] == pytest.approx(4.1 / 4.6)
    # A target that was surely covered cannot have been seen, so the miss says nothing.
    assert kernels.step_existence(even, plain, 0, 1)[0] == pytest.approx(0.5)


@given(presences, rates, st.floats(0, 1e4), st.floats(0, 1))
def test_existence_is_the_twins(presence, rates, ratio, covered):
    assert core.step_existence(presence, rates, ratio, covered) == pytest.approx(
        reference.step_existence(presence, rates, ratio, covered)
    )


@given(presences, rates, st.floats(0, 100))
def test_existence_rises_only_for_a_detection_likelier_than_clutter(presence, rates, ratio):
    change = core.step_existence(presence, rates, ratio, 0)[0] - presence[0] * rates[0]
    assert change * (ratio - 1) >= -1e-12


def switching(modes, seconds):
    memory = np.exp(-seconds / 15)
    return memory * np.eye(modes) + (1 - memory) / modes


def packed(modes, weights):
    return np.concatenate([*(np.r_[x, P.ravel()] for x, P in modes), weights])


@given(randoms, st.integers(1, 3), st.integers(2, 4), st.integers(0, 3))
def test_interacting_models_are_the_twins(random, axes, count, detections):
    accel, seconds, size = random.uniform(0.1, 5, count), random.uniform(0.1, 3), 2 * axes
    layout = make_layout(fatrack.Manoeuvring(accel), fatrack.Cartesian(2), axes)
    roots = random.normal(size=(count, size, size))
    modes = [(random.normal(size=size), root @ root.T + np.eye(size)) for root in roots]
    weights = random.dirichlet(np.ones(count))
    seen = random.normal(0, 4, (detections, axes)), random.dirichlet(np.ones(detections + 1))[1:]
    expected = reference.step_imm(
        modes,
        weights,
        switching(count, seconds),
        [reference.constant_velocity(seconds, std, axes) for std in accel],
        (np.eye(axes, size), 4 * np.eye(axes)),
        *seen,
    )
    found = core.step_imm(layout.motion, layout.sensor, packed(modes, weights), seconds, *seen)
    np.testing.assert_allclose(found, packed(*expected), rtol=1e-8, atol=1e-9)


def turning_target(seed):
    time = np.arange(60.0)
    heading = np.cumsum(np.where((time > 25) & (time < 34), 0.25, 0))
    path = np.cumsum(15 * np.c_[np.cos(heading), np.sin(heading)], axis=0) - [15, 0]
    return time, path, path + np.random.default_rng(seed).normal(0, 5, path.shape)


def follow(time, positions, motion):
    settings = fatrack.Config(motion, fatrack.Cartesian(5), "nn-jpdaf", gate=1e6)
    start = fatrack.InitialTracks(0, [[0, 0, 15, 0]], 10 * np.eye(4))
    return fatrack.track(fatrack.Detections(time, positions), settings, start)[0]


def test_interacting_models_are_filterpys():
    from filterpy.kalman import IMMEstimator, KalmanFilter

    filters = [KalmanFilter(4, 2), KalmanFilter(4, 2)]
    for mode, std in zip(filters, (0.2, 5), strict=True):
        mode.F, mode.Q = reference.constant_velocity(1, std, 2)
        mode.H, mode.R = np.eye(2, 4), 25 * np.eye(2)
        mode.x, mode.P = np.array([0, 0, 15.0, 0]), 10 * np.eye(4)
    peer = IMMEstimator(filters, [0.5, 0.5], switching(2, 1))
    time, _, positions = turning_target(0)
    track = follow(time, positions, fatrack.Manoeuvring((0.2, 5)))
    draws, anew = np.ones(2), 1 - np.exp(-1 / 15)
    for k in range(1, len(time)):
        # The peer is told the shares that the track has learnt.
        peer.M = (1 - anew) * np.eye(2) + anew * draws / draws.sum()
        draws = draws + anew * peer.mu
        peer._compute_mixing_probabilities()
        peer.predict()
        peer.update(positions[k])
        np.testing.assert_allclose(track.mean[k], peer.x, atol=1e-7)
        np.testing.assert_allclose(track.covariance[k], peer.P, atol=1e-7)


def test_equal_modes_are_one_model_when_smoothed_too():
    time, _, positions = turning_target(1)
    one, two = (
        follow(time, positions, motion).smooth()
        for motion in (fatrack.ConstantVelocity(2), fatrack.Manoeuvring((2, 2)))
    )
    np.testing.assert_allclose(two.mean, one.mean, atol=1e-7)
    np.testing.assert_allclose(two.covariance, one.covariance, atol=1e-7)


def test_interacting_models_beat_any_single_one_through_a_turn():
    motions = [fatrack.Manoeuvring((0.2, 5)), *map(fatrack.ConstantVelocity, (0.2, 1, 2, 5))]
    errors, nees = np.zeros((len(motions), 2)), []
    for time, path, positions in map(turning_target, range(20)):
        for k, motion in enumerate(motions):
            track = follow(time, positions, motion)
            errors[k] += [np.mean((t.position - path) ** 2) for t in (track, track.smooth())]
        smoothed = follow(time, positions, motions[0]).smooth()
        nees += list((smoothed.position - path)[:, 0] ** 2 / smoothed.covariance[:, 0, 0])
    assert (errors[0] < errors[1:].min(axis=0)).all()
    assert errors[0, 1] < 0.5 * errors[0, 0]
    assert 0.5 < np.mean(nees) < 1.5


def mapped(scans, sensor):
    layout = make_layout(fatrack.ConstantVelocity(1), sensor, scans[0].shape[1])
    starts = np.cumsum([0, *map(len, scans)])
    found = core.map_clutter(layout.motion, layout.sensor, starts, np.concatenate(scans))
    return np.split(found, starts[1:-1])


@settings(max_examples=15)
@given(randoms, st.integers(1, 3), st.sampled_from([2, 30, 1000]))
def test_the_clutter_map_is_the_twins(random, axes, spread):
    scans = [random.normal(0, spread, (1 + random.poisson(2), axes)) for _ in range(80)]
    np.testing.assert_allclose(
        np.concatenate(mapped(scans, fatrack.Cartesian(2))),
        np.concatenate(reference.map_clutter(scans, 2)),
    )


@settings(max_examples=10)
@given(randoms, st.integers(1, 3), st.integers(-3, 3))
def test_even_clutter_is_mapped_at_its_density(random, axes, exponent):
    side = 10.0**exponent
    scans = [random.uniform(0, side, (40, axes)) for _ in range(90)]
    densities = np.concatenate(mapped(scans, fatrack.Cartesian(side / 5000))[60:])
    is_inside = (np.abs(np.concatenate(scans[60:]) / side - 0.5) < 0.3).all(axis=1)
    assert np.median(densities[is_inside]) * side**axes == pytest.approx(40, rel=0.2)


def test_the_map_follows_a_burst_within_two_scans():
    random = np.random.default_rng(0)
    scans = [random.uniform(0, 1000, (10, 2)) for _ in range(80)]
    scans += [random.uniform(400, 500, (30, 2)) for _ in range(3)]
    first, _, third = map(np.median, mapped(scans, fatrack.Cartesian(1))[80:])
    assert first == pytest.approx(1e-5, rel=0.5)
    assert third > 0.25 * 3e-3


def test_the_map_wraps_its_bearing():
    random = np.random.default_rng(0)
    scans = [random.uniform([500, 3], [1500, 3.3], (20, 2)) for _ in range(40)]
    wrapped = [np.c_[scan[:, 0], np.angle(np.exp(1j * scan[:, 1]))] for scan in scans]
    first, second = (
        np.concatenate(mapped(given, fatrack.Polar(5, 0.005))) for given in (scans, wrapped)
    )
    np.testing.assert_allclose(first, second)
    assert np.median(first[400:]) == pytest.approx(20 / 300, rel=0.25)
