"""A script: one sensor's frames from an Acconeer A121 file, as .npz on standard output.

Its arguments are the file, the most bytes to give, "sweeps" for every sweep or "frames" for each
frame's mean, and a session's number or -1. It gives nothing if the file is not Acconeer's.
"""

import io
import json
import re
import sys
from typing import Any, NamedTuple

import numpy as np

_FRAMES_AT_A_TIME = 256


class _Session(NamedTuple):
    """One sensor in one group of one of the file's sessions."""

    path: str
    settings: dict[str, Any]
    frames: int


def _own(file: Any, paths: set[str], path: str) -> Any:
    if path not in paths or file[path].external or file[path].is_virtual:
        sys.exit(f"it lacks {path}")
    return file[path]


def _sessions(file: Any, paths: set[str]) -> list[_Session]:
    suffix, sessions = "/result/frame", []
    entries = [path.removesuffix(suffix) for path in paths if path.endswith(suffix)]
    for entry in sorted(entries, key=lambda path: list(map(int, re.findall(r"\d+", path)))):
        session, group, _ = entry.rsplit("/", 2)
        groups = json.loads(_own(file, paths, f"{session}/session_config")[()])["groups"]
        sensor = str(_own(file, paths, f"{entry}/sensor_id")[()])
        step = json.loads(_own(file, paths, f"{entry}/metadata")[()])["base_step_length_m"]
        number = int(group.rpartition("_")[2])
        settings = groups[number][sensor] | {"sensor": sensor, "group": number, "step": float(step)}
        sessions.append(_Session(entry, settings, len(_own(file, paths, entry + suffix))))
    if not any(session.frames for session in sessions):
        sys.exit("it holds no frames")
    return sessions


def _chosen(sessions: list[_Session], wanted: int) -> list[int]:
    """The wanted one, or those with the settings that have the most frames."""
    if wanted >= len(sessions):
        sys.exit(f"it has no session {wanted}; they are numbered 0 to {len(sessions) - 1}")
    alike: dict[str, list[int]] = {}
    for number, session in enumerate(sessions):
        alike.setdefault(json.dumps(session.settings, sort_keys=True), []).append(number)
    longest = max(alike.values(), key=lambda numbers: sum(sessions[k].frames for k in numbers))
    return longest if wanted < 0 else [wanted]


def _describe(session: _Session) -> str:
    parts, step = session.settings["subsweeps"], session.settings["step"]
    near = min(part["start_point"] for part in parts)
    far = max(
        part["start_point"] + part["step_length"] * (part["num_points"] - 1) for part in parts
    )
    return f"{session.frames} frames, {near * step:.3g} to {far * step:.3g} m"


def _frames(stored: Any, is_loopback: np.ndarray, keep_sweeps: bool) -> np.ndarray:
    """A loopback's signal stays in the sensor, so its phase is the sensor's own, and is undone."""
    count, sweeps, points = stored.shape
    frames = np.empty((count, sweeps if keep_sweeps else 1, points), np.complex64)
    strongest = None
    for start in range(0, count, _FRAMES_AT_A_TIME):
        block = stored[start : start + _FRAMES_AT_A_TIME]
        iq = block["real"] + 1j * block["imag"]
        if is_loopback.any():
            if strongest is None:
                strongest = np.argmax(np.where(is_loopback, np.abs(iq).sum(axis=(0, 1)), -1))
            iq = iq * np.exp(-1j * np.angle(iq[:, :, strongest, None]))
        frames[start : start + len(iq)] = iq if keep_sweeps else iq.mean(axis=1, keepdims=True)
    return frames


def _read(file: Any, paths: set[str], limit: int, keep_sweeps: bool, wanted: int) -> dict[str, Any]:
    sessions = _sessions(file, paths)
    chosen = _chosen(sessions, wanted)
    settings, parts = sessions[chosen[0]].settings, sessions[chosen[0]].settings["subsweeps"]

    def results(name: str) -> list[Any]:
        return [_own(file, paths, f"{sessions[k].path}/result/{name}") for k in chosen]

    def of_frames(name: str) -> np.ndarray:
        each = zip(results(name), results("frame"), strict=True)
        return np.concatenate([values[: len(frames)] for values, frames in each])

    sizes = [part["num_points"] for part in parts]
    shapes = [frames.shape for frames in results("frame")]
    if min(sizes) < 1 or any(shape[1:] != (shapes[0][1], sum(sizes)) for shape in shapes):
        sys.exit(f"its frames have the shape {shapes[0]}, but its settings {sum(sizes)} ranges")
    count, sweeps = sum(shape[0] for shape in shapes), shapes[0][1]
    rows = max(count * (sweeps if keep_sweeps else 1), _FRAMES_AT_A_TIME * sweeps)
    if 8 * sum(sizes) * rows > limit:
        sys.exit(f"it unpacks to more than the limit of {limit >> 20} MiB; split it")
    is_loopback = np.repeat([bool(part.get("enable_loopback")) for part in parts], sizes)
    places = [
        part["start_point"] + part["step_length"] * np.arange(part["num_points"]) for part in parts
    ]
    frames = np.concatenate([_frames(own, is_loopback, keep_sweeps) for own in results("frame")])
    has_flags = all(f"{sessions[k].path}/result/frame_delayed" in paths for k in chosen)
    return {
        "frames": frames[:, :, ~is_loopback],
        "range": np.concatenate(places)[~is_loopback] * settings["step"],
        "subsweep": np.repeat(np.arange(len(parts)), sizes)[~is_loopback],
        "ticks": of_frames("tick").astype(float),
        "tick": 1 / json.loads(_own(file, paths, "server_info")[()])["ticks_per_second"],
        "is_delayed": of_frames("frame_delayed") != 0 if has_flags else np.zeros(count, bool),
        "sweep_rate": float(settings.get("sweep_rate") or 0),
        "is_continuous": bool(settings.get("continuous_sweep_mode")),
        "chosen": chosen,
        "sessions": list(map(_describe, sessions)),
    }


def main() -> None:
    try:
        import h5py
    except ImportError:
        sys.exit("that needs h5py: pip install h5py")
    with h5py.File(sys.argv[1]) as file:
        paths: set[str] = set()
        file.visit(paths.add)  # follows no links, so never leaves the file
        if {"sensor_config_dump", "session_info"} <= paths:
            sys.exit("it is an Acconeer A111 recording; only the A121's are read")
        if {"server_info", "client_info"} <= paths:
            output = io.BytesIO()
            limit, form, wanted = sys.argv[2:]
            np.savez(output, **_read(file, paths, int(limit), form == "sweeps", int(wanted)))
            sys.stdout.buffer.write(output.getbuffer())


if __name__ == "__main__":
    main()
