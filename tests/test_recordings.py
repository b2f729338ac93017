"""The real recordings. What is known of them comes with them."""

import numpy as np
import pandas as pd
import pytest
from support import config, matched_share

import fatrack

RANGES = {2: 3.13, 5: 2.65, 8: 2.17, 11: 1.34, 14.4: 0.35, 17: 1.27, 20: 1.99, 23: 2.72}


def longest_track():
    states = pd.read_csv("out/tracks.csv")
    summary = pd.read_csv("out/summary.csv").sort_values("hits")
    return states[states.track == summary.track.iloc[-1]], summary


def errors(states):
    return np.abs(
        np.interp(list(RANGES), states.time, states.range, 99, 99) - list(RANGES.values())
    )


@pytest.mark.parametrize("method", ["fa-jpda", "fa-nn-jpdaf"])
def test_one_track_follows_the_moving_target(cli, data, method):
    cli(
        f"track -o out --position-std 0.04 --accel-std 1 --method {method}",
        data / "moving_target_detections.csv",
    )
    assert errors(longest_track()[0]).max() < 0.12


@pytest.mark.parametrize("flags", ["", "--position-std 0.04 --accel-std 1"])
def test_the_moving_target_has_a_ghost(cli, data, flags):
    cli(f"track --no-pictures {flags}", data / "moving_target_detections.csv")
    states, summary = longest_track()
    assert errors(states).max() < 0.12
    assert set(summary.ghost_of.dropna()) == {states.track.iloc[0]}


def test_the_moving_target_from_its_profiles(cli, data):
    cli("detect -o found.csv", data / "moving_target_profiles.npz")
    cli("track found.csv --position-std 0.04 --accel-std 1")
    assert errors(longest_track()[0]).max() < 0.12


@pytest.mark.parametrize("source", ["detections.csv", "profiles.npz"])
@pytest.mark.parametrize("flags", ["", "--position-std 0.03 --accel-std 0.05"])
def test_the_breathing_person(cli, data, source, flags):
    path = data / f"breathing_{source}"
    if source.endswith("npz"):
        cli("detect -o found.csv", path)
        path = "found.csv"
    cli(f"track --no-pictures {flags}", path)
    states, summary = longest_track()
    assert (np.abs(states.range - 0.66) < 0.06).sum() >= 0.9 * 773
    assert 0.29 <= summary.vibration_hz.iloc[-1] <= 0.32
    assert summary.hits.iloc[:-1].sum() < 50


@pytest.mark.parametrize(("name", "hertz", "within"), [("166hz", 165.6, 1), ("1hz", 0.99, 0.03)])
@pytest.mark.parametrize("spoilt", [False, True])
def test_vibration(data, name, hertz, within, spoilt):
    samples, rate, _ = fatrack.read_series(data / f"vibration_{name}.csv")
    if spoilt:
        random, share = np.random.default_rng(0), len(samples) // 20
        order = random.permutation(len(samples))
        clutter = random.uniform(0.5, 1.5, share) * np.exp(2j * np.pi * random.random(share))
        samples[order[:share]] = np.abs(samples).mean() * clutter
        samples[order[share : 5 * share]] = np.nan
    assert fatrack.estimate_spectrum(samples, rate).vibration_hz == pytest.approx(hertz, abs=within)


@pytest.mark.parametrize(
    ("name", "std", "accel_std", "most"),
    [("moving_target", 0.04, 1, 8), ("breathing", 0.03, 0.05, 2)],
)
def test_tracks_are_few_and_never_jump(data, name, std, accel_std, most):
    found = fatrack.read_detections(data / f"{name}_detections.csv")
    tracks = fatrack.track(found, config(std=std, accel_std=accel_std))
    assert 1 <= len(tracks) <= most
    beyond = []
    for track in tracks:
        for k, seconds in enumerate(np.diff(track.time)):
            motion = fatrack.reference.constant_velocity(seconds, accel_std)
            x, P = fatrack.reference.predict(track.mean[k], track.covariance[k], *motion)
            beyond.append(abs(track.mean[k + 1, 0] - x[0]) - 4 * P[0, 0] ** 0.5)
    # A target that returns may be seen by another of its parts.
    assert np.count_nonzero(np.array(beyond) > 0) <= 2 and max(beyond) < 5 * std


def test_pedestrians_keep_their_ids(data):
    table = pd.read_csv(data / "pedestrians.csv")
    tracks = fatrack.track(table[["time", "x", "y"]], config(std=0.1, accel_std=0.5))
    assert matched_share(table.label, tracks.assignment) > 0.95
    assert tracks.summary().ghost_of.isna().all()


def test_a_vendors_session_needs_no_flag(cli, data):
    cli("track --no-pictures", data / "acconeer_breathing.h5")
    assert 60 * longest_track()[1].vibration_hz.iloc[-1] == pytest.approx(18.3, abs=0.5)
    states, summary = longest_track()
    assert states.displacement.notna().mean() > 0.95
    assert states.displacement.dropna().diff().abs().max() < 0.002
    assert summary.ghost_of.tolist()[0] == states.track.iloc[0]  # its second bounce


def test_a_sitter_before_other_antennas_is_one_target(cli, data):
    said = cli("track --no-pictures", data / "ti_sitter.bin", "--radar", data / "ti_sitter.toml")
    states, summary = longest_track()
    assert "Set antennas" in " ".join(said.split())
    assert summary.ghost_of.isna().sum() == 1
    assert (states.range.median(), summary.vibration_hz.iloc[-1]) == pytest.approx(
        (0.7, 0.25), 0.05
    )


def test_a_tanks_bounces_are_ghosts(data):
    summary = fatrack.track(data / "acconeer_tank.h5").summary()
    judged = summary[summary.hits >= 16]  # a shorter track cannot be shown to be a ghost
    assert len(judged) >= 5 and judged.ghost_of.isna().sum() <= 2


def test_breathing_under_a_static_echo_that_jumps(data):
    with pytest.warns(fatrack.TrackingWarning, match="0 were lost"):
        samples, rate, _ = fatrack.read_series(
            data / "rate_25_a_minute.csv", columns={"time": 1, "i": 2, "q": 4}
        )
    for window in (samples, *samples.reshape(5, -1)):
        assert 60 * fatrack.estimate_spectrum(window, rate).vibration_hz == pytest.approx(
            25.4, 0.02
        )


@pytest.mark.parametrize(
    ("name", "low", "high"), [("acconeer_water.h5", 450, 750), ("vehicles.wav", 1300, 2400)]
)
def test_broad_echoes(cli, data, name, low, high):
    cli("spectrum -o out", data / name)
    summary = pd.read_csv("out/summary.csv").iloc[0]
    assert low < summary.doppler_hz < high and np.isnan(summary.vibration_hz)


def test_real_point_clouds_need_no_settings(data):
    alone = fatrack.read_detections(data / "one_person_points.csv", scan_period=0.1)
    assert max(np.ptp(track.time) for track in fatrack.track(alone)) > 0.95 * np.ptp(alone.time)
    tracks = fatrack.track(fatrack.read_detections(data / "four_people_points.csv"))
    vendors = fatrack.read_truth(data / "four_people_vendor_tracks.csv")
    assert fatrack.evaluate(tracks, vendors, 0.125).idf1 > 0.85
    assert tracks.summary().ghost_of.isna().all()


def test_real_ships_keep_their_tracks(data):
    found = fatrack.read_detections(data / "ships.csv", columns={"label": "MMSI"})
    settings = fatrack.Config(fatrack.Manoeuvring((0.01, 0.2)), fatrack.Cartesian(10))
    assert matched_share(found.label, fatrack.track(found, settings).assignment) > 0.85


def test_no_ship_is_given_an_impossible_past(data):
    settings = fatrack.Config(fatrack.Manoeuvring((0.0004, 0.55)), fatrack.Cartesian(0.22))
    tracks = fatrack.track(fatrack.read_detections(data / "ships.csv"), settings)
    assert max(np.abs(track.mean[:, 2:]).max() for track in tracks) < 50


@pytest.mark.filterwarnings("ignore::fatrack.TrackingWarning")
def test_a_weak_breathing_echo_keeps_its_track_through_fades(data):
    whole, whole_lives = fatrack.read_profiles(data / "breathing_profiles.npz"), 0
    for random in map(np.random.default_rng, range(100, 130)):
        hiss = random.normal(size=(*whole.iq.shape, 2)) @ [1, 1j] * 212  # to 6 dB
        weak = fatrack.Profiles(whole.iq - whole.iq.mean(axis=0) + hiss, whole.time, whole.range)
        tracks = fatrack.track(fatrack.detect(weak, 0.1), config(std=0.03, accel_std=0.05))
        whole_lives += max(map(len, tracks)) > 0.85 * len(whole.time)
    assert whole_lives >= 27
