"""Reading a serial log of 100 MB on one core, in each layout. It writes its table in docs/."""

import random
import struct
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from serial_frames import DEMOS, Demo, frame
from tables import publish
from timing import agree, medians, peak_megabytes, timed

import fatrack

_BYTES = 100_000_000
_HEAT_MAP = 256 * 32 * 2


def _with_heat_maps(demo: Demo) -> Demo:
    def records(draw: random.Random, count: int) -> tuple[list, list]:
        own, points = demo.records(draw, count)
        return [*own, (5, draw.randbytes(_HEAT_MAP))], points

    return demo._replace(records=records)


def _write(path: Path, demo: Demo, size: int) -> int:
    """A thousand frames of 0 to 60 points, over and over under new numbers. Returns the points."""
    draw = random.Random(0)
    frames = [frame(demo, 0, draw.randint(0, 60), draw) for _ in range(1000)]
    at, number, points = 24 if demo.header == 52 else 20, 0, 0
    with path.open("wb") as stream:
        while stream.tell() < size:
            data, own = frames[number % len(frames)]
            stream.write(data[:at] + struct.pack("<I", number) + data[at + 4 :])
            number, points = number + 1, points + len(own)
    return points


def _measure(path: str) -> None:
    """In a process of its own, whose memory is its alone."""
    read = partial(fatrack.read_detections, path, scan_period=0.1)
    before = peak_megabytes(reset=True)
    points, memory = len(read()), peak_megabytes() - before
    data = Path(path).read_bytes
    print(points, memory, *medians((timed(read)[0], timed(data)[0]) for _ in range(5)))


def main() -> None:
    heavy = {"SDK 3, with heat maps": _with_heat_maps(DEMOS["SDK 3"])}
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, demo in (DEMOS | heavy).items():
            written = _write(path := Path(folder, "log.dat"), demo, _BYTES)
            output = subprocess.check_output([sys.executable, "-Wignore", __file__, path])
            points, memory, seconds, bare = map(float, output.split())
            agree(points == written, "the points written and read")
            speed, ratio = f"{_BYTES / seconds / 1e6:.0f}", f"{seconds / bare:.0f}×"
            rows.append((name, f"{points / 1e6:.2f}", speed, ratio, f"{memory:.0f}"))
    header = ["layout", "million points", "MB/s", "time over reading its bytes", "memory (MB)"]
    publish("serial logs", header, rows)


if __name__ == "__main__":
    _measure(sys.argv[1]) if len(sys.argv) > 1 else main()
