"""A script: the first sensor of an Acconeer A121 session, as .npz on standard output.

Its arguments are the file, the most bytes to give, and "sweeps" for every sweep or "frames" for
each frame's mean. It gives nothing if the file is not Acconeer's.
"""

import io
import json
import sys
from typing import Any

import numpy as np

_FRAMES_AT_A_TIME = 256


def _own(file: Any, paths: list[str], path: str) -> Any:
    if path not in paths or file[path].external or file[path].is_virtual:
        sys.exit(f"it lacks {path}")
    return file[path]


def _session(file: Any, paths: list[str], limit: int, keep_sweeps: bool) -> dict[str, Any]:
    suffix = "/result/frame"
    entries = [path.removesuffix(suffix) for path in paths if path.endswith(suffix)]
    if not entries:
        sys.exit("it holds no frames")
    entry = entries[0]
    config = json.loads(_own(file, paths, entry.rsplit("/", 2)[0] + "/session_config")[()])
    stored = _own(file, paths, entry + suffix)
    count, sweeps, points = stored.shape
    if 8 * points * max(count * (sweeps if keep_sweeps else 1), _FRAMES_AT_A_TIME * sweeps) > limit:
        sys.exit(f"it unpacks to more than the limit of {limit >> 20} MiB; split it")
    frames = np.empty((count, sweeps if keep_sweeps else 1, points), np.complex64)
    for start in range(0, count, _FRAMES_AT_A_TIME):
        block = stored[start : start + _FRAMES_AT_A_TIME]
        iq = block["real"] + 1j * block["imag"]
        frames[start : start + len(iq)] = iq if keep_sweeps else iq.mean(axis=1, keepdims=True)
    sensor = config["groups"][0][str(_own(file, paths, f"{entry}/sensor_id")[()])]
    step = json.loads(_own(file, paths, f"{entry}/metadata")[()])["base_step_length_m"]
    places = [
        part["start_point"] + part["step_length"] * np.arange(min(part["num_points"], points))
        for part in sensor["subsweeps"]
    ]
    rate = json.loads(_own(file, paths, "server_info")[()])["ticks_per_second"]
    ticks = _own(file, paths, f"{entry}/result/tick")[:count].astype(float)
    return {
        "frames": frames,
        "time": (ticks - ticks[:1]) / rate,
        "range": np.concatenate(places) * float(step),
        "sweep_rate": float(sensor.get("sweep_rate") or 0),
        "is_continuous": bool(sensor.get("continuous_sweep_mode")),
        "entries": len(entries),
    }


def main() -> None:
    try:
        import h5py
    except ImportError:
        sys.exit("that needs h5py: pip install h5py")
    with h5py.File(sys.argv[1]) as file:
        paths: list[str] = []
        file.visit(paths.append)  # follows no links, so never leaves the file
        if {"sensor_config_dump", "session_info"} <= set(paths):
            sys.exit("it is an Acconeer A111 recording; only the A121's are read")
        if {"server_info", "client_info"} <= set(paths):
            output = io.BytesIO()
            np.savez(output, **_session(file, paths, int(sys.argv[2]), sys.argv[3] == "sweeps"))
            sys.stdout.buffer.write(output.getbuffer())


if __name__ == "__main__":
    main()
