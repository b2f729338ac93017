"""Small tables of detections with a known answer, and the ways to track them."""

import io
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import tomli_w
from support import assert_same, matched_share

import fatrack


def straight(time, start, velocity):
    return np.asarray(start, float) + np.multiply.outer(time, velocity)


def sightings(random, time, paths, std, columns=("x", "y"), *, seen=0.95, false=0, box=None):
    """`paths` hold what would be measured at each time. `label` is the path's number, or -1."""
    parts = []
    for label, path in enumerate(paths):
        kept = random.random(len(time)) < seen
        noisy = path + random.normal(size=path.shape) * std
        parts.append(np.c_[time, noisy, np.full(len(time), label)][kept])
    if count := round(false * len(time)):
        places = random.uniform(*box, (count, len(columns)))
        parts.append(np.c_[random.choice(time, count), places, np.full(count, -1)])
    table = pd.DataFrame(random.permutation(np.vstack(parts)), columns=["time", *columns, "label"])
    return in_order([table.astype({"label": int})])


def in_order(tables):
    return pd.concat(tables).sort_values("time", kind="stable", ignore_index=True)


def seen_from(path, site, heading=0.0):
    """Range and bearing."""
    offset = ((path - site) @ [1, 1j]) * np.exp(-1j * heading)
    return np.c_[abs(offset), np.angle(offset)]


def held(table, tracks):
    """The share of the targets' rows that lie on their own target's track."""
    own = table.label >= 0
    return matched_share(table.label[own], tracks.assignment[own])


def streamed(table, config, save_at=()):
    """Scan by scan, and through a pickle after each of the given numbers of scans."""
    found = fatrack.read_detections(table)
    tracker, pieces = fatrack.Tracker(config), []
    scans = table.groupby(["time", *({"sensor"} & set(table))]).indices.values()
    for count, rows in enumerate(scans, 1):
        name = None if found.sensor is None else found.sensor[rows[0]]
        sensor = config.sensor[name] if name else config.sensor
        given = {
            key: values[rows]
            for key in ("feature", "noise", "snr_db", "category")
            if (values := getattr(found, key)) is not None
        } | {
            key: values[rows[0]]
            for key in ("sensor_position", "sensor_heading")
            if (values := getattr(found, key)) is not None
        }
        position = table.iloc[rows][list(sensor.measured or ("x", "y"))].to_numpy()
        pieces.append(tracker.step(found.time[rows[0]], position, sensor=name, **given))
        if count in save_at:
            tracker = pickle.loads(pickle.dumps(tracker))
    return fatrack.Tracks.concatenate([*pieces, tracker.flush()])


def assert_every_way_agrees(table, config, cli, monkeypatch, flags=None):
    """A batch, a saved stream, the command with config.toml or with flags, and standard input."""
    batch = fatrack.track(table, config)
    stream = streamed(table, config, save_at=(5, 45, 77))
    assert_same(stream, batch)
    assert [track.category for track in stream] == [track.category for track in batch]
    assert repr(stream.biases) == repr(batch.biases)

    units = {name: f"{name} [rad]" for name in ("bearing", "sensor_heading")}
    table.drop(columns="label").rename(columns=units).to_csv("table.csv", index=False)
    Path("given.toml").write_text(tomli_w.dumps(config.to_dict()))
    text = io.TextIOWrapper(io.BufferedReader(io.BytesIO(Path("table.csv").read_bytes())))
    monkeypatch.setattr("sys.stdin", text)
    wanted = batch.to_dataframe()[["track", "time", *batch.state_names]]
    ways = ["table.csv --config given.toml", "- --config given.toml"]
    for way in ways + [f"table.csv {flags}"] * bool(flags):
        printed = cli(f"track {way} --no-pictures -o out")
        written = pd.read_csv("out/tracks.csv")[wanted.columns]
        np.testing.assert_allclose(written, wanted, rtol=1e-6, atol=1e-6, err_msg=way)
    return printed
