"""Damaged vendors' files may raise InputError or warn. Anything else fails the test.

FATRACK_FUZZ multiplies the number of cases, and makes them others.
"""

import os
import random
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from serial_frames import DEMOS
from test_bags import KINDS, clouds, write
from test_pulse_files import xethru
from test_radar_files import CFG
from test_serial import log_of, replay, streamed
from test_setbacks import streamed as streamed_table

import fatrack
from fatrack.formats.radar_settings import as_radar

SCALE = int(os.environ.get("FATRACK_FUZZ", 1))
WORDS = [bytes(4), b"\xff" * 4, b"\xff\xff\xff\x7f", b"\0\0\x80\x7f", b"\1\0\x80\x7f", b"\1\0\0\0"]
TOKENS = [
    b"0",
    b"-1",
    b"1e308",
    b"1e-320",
    b"NaN",
    b"null",
    b"[]",
    b"{}",
    b'"a"',
    b"9" * 400,
    b"0.5",
]


def damaged(data, cases, tokens=WORDS):
    draw = random.Random(SCALE)
    for _ in range(cases * SCALE):
        own = bytearray(data)
        for _ in range(draw.choice([1, 1, 2, 8])):
            at = draw.randrange(min(len(own), draw.choice([100, len(own)])) + 1)
            other, size = draw.randrange(len(own) + 1), draw.choice([1, 4, 40, 400])
            token = draw.choice(tokens)
            word = own.find(b" ", at) + 1
            where, new = draw.choice(
                [
                    (slice(at, at + size), b""),
                    (slice(at, at + size), draw.randbytes(size)),
                    (slice(at, at), own[other : other + size]),
                    (slice(at, None), b""),
                    *[(slice(at // 4 * 4, at // 4 * 4 + 4), token)] * 2 * (tokens is WORDS),
                    *[
                        (
                            slice(word, word + len((own[word:].split() or [b""])[0].rstrip(b","))),
                            token,
                        )
                    ]
                    * 6
                    * (tokens is TOKENS),
                ]
            )
            own[where] = new
        yield bytes(own)


def outcome(reader, *arguments, **options):
    """None if it is refused."""
    with warnings.catch_warnings(), suppress(fatrack.InputError):
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", fatrack.TrackingWarning)
        warnings.simplefilter("ignore", ResourceWarning)
        return reader(*arguments, **options)


@pytest.mark.parametrize("demo", DEMOS.values(), ids=DEMOS)
def test_serial_logs_read_alike_as_files_and_live(demo, read):
    options, compared = {} if demo.cycles else {"scan_period": 0.1}, 0
    for data in damaged(b"".join(log_of(demo, 60)[0]), 12):
        whole = outcome(read, data, **options)
        if whole is not None:
            live = outcome(streamed, data, 97, **options)
            np.testing.assert_array_equal(live.position, whole.position)
            compared += 1
    assert compared > 4 * SCALE


def test_replays(read):
    found = [outcome(read, data) for data in damaged(replay([True] * 6).encode(), 150, TOKENS)]
    assert sum(own is not None for own in found) > 50 * SCALE


def test_xethru_files(read):
    cases = damaged(b"".join(xethru()), 200)
    found = [outcome(read, data, fatrack.read_profiles, scan_period=1) for data in cases]
    assert sum(own is not None for own in found) > 50 * SCALE


@pytest.mark.parametrize("kind", KINDS)
def test_bags(kind, read, tmp_path):
    whole = write(tmp_path / "bag", kind, clouds(kind, 60)).read_bytes()
    assert sum(outcome(read, data) is not None for data in damaged(whole, 20)) > SCALE


def test_cfg_files(tmp_path):
    (log := tmp_path / "a.dat").write_bytes(b"".join(log_of(DEMOS["SDK 1, xWR14xx"], 5)[0]))
    more = f"compRangeBiasAndRxChanPhase 0{' 1 0 -1 0.1' * 6}\nantPhaseRot{' 1' * 12}\n"
    read = 0
    for data in damaged((CFG + more).encode(), 100, TOKENS):
        log.with_suffix(".cfg").write_bytes(data)
        outcome(as_radar, log.with_suffix(".cfg"))
        read += outcome(fatrack.read_detections, log) is not None
    assert read > 20 * SCALE


def test_any_clock_keeps_every_row():
    random = np.random.default_rng(SCALE)
    for _ in range(40 * SCALE):
        count, kinds = random.integers(1, 120), [1, 0, -0.5, -30, 40, -86399]
        steps = random.choice(kinds, count, p=random.dirichlet([30, 3, 0.3, 0.5, 0.2, 0.2]))
        x = random.choice([0, 1]) * random.normal(size=count)
        table = pd.DataFrame({"time": random.choice([0, 86350]) + steps.cumsum(), "x": x})
        table["sensor_x"] = np.where(random.random(count) < 0.3, x, np.nan)
        for reader in (fatrack.read_detections, streamed_table):
            np.testing.assert_array_equal(np.sort(outcome(reader, table).position), np.sort(x))
