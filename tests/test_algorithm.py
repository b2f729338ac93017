"""The paper's methods against Algorithm 1, written out with the NumPy twins."""

from dataclasses import replace

import numpy as np
import pytest
from support import scans_of

import fatrack
from fatrack import reference

H, R = np.array([[1.0, 0]]), np.array([[25.0]])


def sweep(states, scans, signal, variance):
    """From the states at scans[0]. `signal` has a column for each scan that has a feature
    estimate."""
    history, samples = [states], np.full((len(states), len(scans)), np.nan + 0j)
    for t, (_, positions, features) in enumerate(scans[1:], 1):
        states = [
            reference.predict(*state, *reference.constant_velocity(0.5, 0.2)) for state in states
        ]
        log_c = np.array(
            [reference.log_likelihoods(*state, positions[:, None], H, R, 16) for state in states]
        )
        if t < signal.shape[1]:
            log_c -= (
                np.abs(features - signal[:, t, None]) ** 2 / (2 * variance)
                + np.log(2 * np.pi * variance) / 2
            )
        for m, r in enumerate(reference.associate(log_c)):
            if r >= 0:
                states[m], samples[m, t] = (
                    reference.update(*states[m], positions[r], H, R),
                    features[r],
                )
        history.append(states)
    return history, samples


def algorithm_1(run, size, overlap):
    scans, std = list(scans_of(run.detections)), run.scene.feature_std
    final = [list(zip(run.initial.mean, run.initial.covariance, strict=True))]
    prior, first_samples = np.empty((4, 0)), np.nan
    for start in range(0, len(scans) - overlap, size - overlap):
        window = scans[start : start + size]
        _, samples = sweep(final[-1], window, prior, 10 * std**2)
        samples[:, 0] = first_samples
        gamma = std * np.sqrt(len(window) * np.log(len(window)))
        padded = np.hstack([prior, np.full((4, len(window) - prior.shape[1]), np.nan)])
        signal = np.array(
            [
                fatrack.solve(z, gamma, gamma / np.sqrt(np.isfinite(z).sum()), p).signal
                for z, p in zip(samples, padded, strict=True)
            ]
        )
        history, samples = sweep(final[-1], window, signal, 10 * std**2)
        if start + size >= len(scans):
            return final + history[1:]
        final += history[1 : size - overlap + 1]
        prior, first_samples = signal[:, size - overlap :], samples[:, size - overlap]
    raise AssertionError("no last window")


def assert_states(tracks, history):
    for m, track in enumerate(tracks):
        np.testing.assert_allclose(track.mean, [states[m][0] for states in history], atol=1e-8)
        np.testing.assert_allclose(
            track.covariance, [states[m][1] for states in history], atol=1e-8
        )


@pytest.mark.parametrize("seed", range(3))
def test_nn_jpdaf(seed):
    run = fatrack.simulate("paper", seed)
    start = list(zip(run.initial.mean, run.initial.covariance, strict=True))
    history, _ = sweep(start, list(scans_of(run.detections)), np.empty((4, 0)), 1)
    assert_states(fatrack.track(run.detections, run.scene.config("nn-jpdaf"), run.initial), history)


@pytest.mark.parametrize(("scans", "overlap"), [(80, 16), (80, 1), (71, 16), (20, 16), (50, 24)])
def test_fa_nn_jpdaf(scans, overlap):
    run = fatrack.simulate(replace(fatrack.load_scene("paper"), scans=scans), scans)
    tracks = fatrack.track(
        run.detections, run.scene.config("fa-nn-jpdaf", overlap=overlap), run.initial
    )
    assert_states(tracks, algorithm_1(run, 32, overlap))


def test_each_window_gives_the_vibration_by_its_two_strongest_lines():
    paper = fatrack.load_scene("paper")
    run = fatrack.simulate(replace(paper, targets=paper.targets[:1], snr_db=20), 1)
    first = fatrack.track(run.detections, run.scene.config("fa-nn-jpdaf"), run.initial)[0]
    assert [(window.start, window.end) for window in first.windows] == [
        (0, 15.5),
        (8, 23.5),
        (16, 31.5),
        (24, 39.5),
    ]
    np.testing.assert_allclose([window.vibration_hz for window in first.windows], 0.6, atol=0.01)


def test_either_solver_makes_the_same_choices():
    run = fatrack.simulate(replace(fatrack.load_scene("paper"), scans=24), 0)
    newton, admm = (
        fatrack.track(
            run.detections, run.scene.config("fa-nn-jpdaf", solver=solver, window=16), run.initial
        )
        for solver in ("newton", "admm")
    )
    for one, other in zip(newton, admm, strict=True):
        np.testing.assert_array_equal(one.detection, other.detection)
        np.testing.assert_allclose(one.feature, other.feature, atol=0.01)


def test_the_augmented_state_follows_a_slow_feature():
    # The decoy is nearer the prediction at the last scan, but its feature is the opposite.
    time = np.r_[np.arange(20.0), 19]
    detections = fatrack.Detections(
        time, np.r_[np.zeros(19), 2, -1], np.r_[np.ones(20), -1] * (1 + 0.01j * time)
    )
    initial = fatrack.InitialTracks(0, [[0, 0]], np.eye(2))
    for method, row in (("nn-jpdaf", 20), ("augmented-nn-jpdaf", 19)):
        config = fatrack.Config(
            fatrack.ConstantVelocity(0.1),
            fatrack.Cartesian(2),
            method,
            feature_std=0.1,
            feature_accel_std=0.01,
        )
        assert fatrack.track(detections, config, initial)[0].detection[-1] == row
