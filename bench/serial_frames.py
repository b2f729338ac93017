"""Writes frames as TI's guides describe them, a field at a time, with the points that they mean.

It shares nothing with the readers, whose tests and benchmark use it.
"""

import math
import random
import struct
from collections.abc import Callable
from typing import NamedTuple

MAGIC = struct.pack("<4H", 0x0102, 0x0304, 0x0506, 0x0708)
# Powers of two, so that every product is exact.
ANGLE, SPEED, LENGTH, RATIO = 2**-7, 2**-11, 2**-12, 2**-4

Point = tuple[float, ...]
"""x, y, z, range rate and SNR in dB; NaN for what the layout lacks."""
Records = list[tuple[int, bytes]]
Drawn = tuple[Records, list[Point]]


def _placed(distance: float, azimuth: float, elevation: float, rate: float, snr: float) -> Point:
    ground = distance * math.cos(elevation)
    place = ground * math.sin(azimuth), ground * math.cos(azimuth), distance * math.sin(elevation)
    return (*place, rate, snr)


def _whole(draw: random.Random, count: int, *limits: tuple[int, int]) -> list[list[int]]:
    return [[draw.randint(*limit) for limit in limits] for _ in range(count)]


def _pack(form: str, rows: list[list[float]] | list[list[int]]) -> bytes:
    return b"".join(struct.pack("<" + form, *row) for row in rows)


def _integers(draw: random.Random, count: int) -> Drawn:
    rows = _whole(draw, count, (1, 200), (-8, 7), (1, 999), (-999, 999), (1, 4000), (-99, 99))
    points = [(x / 512, y / 512, z / 512, math.nan, math.nan) for *_, x, y, z in rows]
    return [(1, struct.pack("<2H", count, 9) + _pack("HhH3h", rows))], points


def _floats(draw: random.Random, count: int) -> Drawn:
    rows = _whole(draw, count, (-999, 999), (1, 4000), (-99, 99), (-50, 50), (100, 400))
    values = [[value / 512 for value in row[:4]] for row in rows]
    side = _pack("2h", [[row[4], 700] for row in rows])
    points = [(*own, row[4] / 10) for own, row in zip(values, rows, strict=True)]
    return [(1, _pack("4f", values)), (7, side), (6, draw.randbytes(24))], points


def _xwrl(draw: random.Random, count: int) -> Drawn:
    rows = _whole(draw, count, (-999, 999), (1, 4000), (-99, 99), (-50, 50), (40, 200), (1, 99))
    lead = struct.pack("<4f2H", LENGTH, SPEED, 0.25, 1, count, 0)
    points = [(x * LENGTH, y * LENGTH, z * LENGTH, v * SPEED, s / 4) for x, y, z, v, s, _ in rows]
    return [(301, lead + _pack("4h2B", rows)), (306, draw.randbytes(24))], points


def _packed(kind: int, index_kind: int) -> Callable[[random.Random, int], Drawn]:
    def records(draw: random.Random, count: int) -> Drawn:
        rows = _whole(draw, count, (-60, 60), (-120, 120), (-999, 999), (999, 40000), (80, 9000))
        lead = struct.pack("<5f", ANGLE, ANGLE, SPEED, LENGTH, RATIO)
        points = [
            _placed(r * LENGTH, az * ANGLE, el * ANGLE, v * SPEED, 10 * math.log10(snr * RATIO))
            for el, az, v, r, snr in rows
        ]
        return [(kind, lead + _pack("2bh2H", rows)), (index_kind, b"\xff" * count)], points

    return records


def _polar(draw: random.Random, count: int) -> list[list[float]]:
    """Range, azimuth, elevation, range rate, and SNR as a ratio."""
    rows = _whole(draw, count, (64, 900), (-120, 120), (-60, 60), (-99, 99), (700, 9000))
    return [[value / 128 for value in row] for row in rows]


def _spherical(kind: int, side_kind: int) -> Callable[[random.Random, int], Drawn]:
    def records(draw: random.Random, count: int) -> Drawn:
        rows = [row[:4] for row in _polar(draw, count)]
        side = _pack("2h", [[150, 700]] * count)
        return [(kind, _pack("4f", rows)), (side_kind, side)], [_placed(*row, 15) for row in rows]

    return records


def _in_a_plane(draw: random.Random, count: int) -> Drawn:
    rows = [[r, az, v, snr] for r, az, _, v, snr in _polar(draw, count)]
    points = [_placed(r, az, 0, v, 10 * math.log10(snr)) for r, az, v, snr in rows]
    return [(6, _pack("4f", rows))], points


def _overhead(draw: random.Random, count: int) -> Drawn:
    rows = _polar(draw, count)
    return [(6, _pack("5f", rows))], [_placed(*row[:4], 10 * math.log10(row[4])) for row in rows]


def _packed_in_a_plane(draw: random.Random, count: int) -> Drawn:
    rows = _whole(draw, count, (-120, 120), (-99, 99), (999, 30000), (80, 9000))
    points = [
        _placed(r * LENGTH, math.radians(az / 2), 0, v / 16, 10 * math.log10(snr * RATIO))
        for az, v, r, snr in rows
    ]
    return [(6, struct.pack("<4f", 0.5, 1 / 16, LENGTH, RATIO) + _pack("2b2H", rows))], points


class Demo(NamedTuple):
    header: int
    """Its size."""
    version: int
    platform: int
    records: Callable[[random.Random, int], Drawn]
    cycles: float = 0
    """A second's, if it stamps its frames."""
    counts_itself: bool = False


DEMOS = {
    "SDK 1, xWR14xx": Demo(36, 0x01020005, 0xA1443, _integers, 200e6),
    "SDK 2, xWR16xx": Demo(40, 0x02010004, 0xA1642, _integers, 600e6),
    "SDK 3": Demo(40, 0x03060000, 0xA1843, _floats, 200e6),
    "xWRL": Demo(40, 0x05030002, 0xA6432, _xwrl),
    "people tracking": Demo(40, 0x03050004, 0xA6843, _packed(1020, 1011)),
    "people tracking, spherical": Demo(40, 0x03050004, 0xA6843, _spherical(1000, 7)),
    "3-D people counting": Demo(48, 0x03050004, 0xA6843, _packed(6, 8), counts_itself=True),
    "people counting": Demo(52, 0x02000004, 0xA1642, _in_a_plane, counts_itself=True),
    "overhead": Demo(52, 0x03000008, 0xA6843, _overhead, counts_itself=True),
    "people counting, packed": Demo(52, 0x03020004, 0xA6843, _packed_in_a_plane, 0, True),
    "long range": Demo(52, 0x03030003, 0xA6843, _spherical(6, 9)),
}


def frame(
    demo: Demo, number: int, count: int, draw: random.Random, period: float = 0.1, subframe: int = 0
) -> tuple[bytes, list[Point]]:
    records, points = demo.records(draw, count) if count else ([], [])
    body = b"".join(
        struct.pack("<2I", kind, len(content) + 8 * demo.counts_itself) + content
        for kind, content in records
    )
    padding = draw.randbytes(-(demo.header + len(body)) % 32 * (demo.header <= 40))
    length, cycles = demo.header + len(body) + len(padding), round(number * period * demo.cycles)
    if demo.header <= 40:
        fields = [demo.version, length, demo.platform, number, cycles % 2**32, count, len(records)]
        header = struct.pack("<8I", *fields, subframe)[: demo.header - 8]
    else:
        first = [length, demo.platform] if demo.header == 48 else [demo.platform, 0, length]
        fields = [demo.version, *first, number, subframe, 11, 22, 33, 44]
        header = struct.pack(f"<{len(fields)}I2H", *fields, len(records), 0xBEEF)
    return MAGIC + header + body + padding, points
