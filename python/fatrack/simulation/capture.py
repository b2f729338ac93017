"""A simulated scene as the files that a radar's own software would save."""

import io
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from fatrack._arrays import Samples, check_choice
from fatrack._files import MAX_UNPACKED, PathLike, as_path, write_all
from fatrack.data.radar import AXES, Radar
from fatrack.errors import InputError
from fatrack.formats import infineon
from fatrack.formats.radar_settings import as_radar, toml_text
from fatrack.formats.ti import dca1000
from fatrack.formats.ti.config import cfg_text
from fatrack.simulation.echoes import Echoes, radar_for
from fatrack.simulation.library import load_scene
from fatrack.simulation.scene import Scene

FORMATS = ("dca1000", "dca1000-4lane", "infineon", "npy", "npz", "mat")
# Infineon's converter has 12 bits, and no sign.
_INFINEON_ZERO = 2048


def _fitted(scene: Scene, format: str, given: Radar | PathLike | None) -> Radar:
    is_infineon = format == "infineon"
    if given is not None:
        radar = as_radar(given)
    elif is_infineon:
        radar = radar_for(scene, 1, 3 if scene.axes > 1 else 1, real=True)
    else:
        radar = radar_for(scene, *((2, 4) if scene.axes > 1 else (1, 1)), real=False)
    if not math.isclose(radar.frame_period, scene.scan_period, rel_tol=1e-6):
        raise InputError(
            f"the radar's frame_period is {radar.frame_period:g} s, and the scene's scan_period "
            f"{scene.scan_period:g} s; make them equal"
        )
    if (size := 8 * scene.scans * math.prod(radar.shape)) > 2 * MAX_UNPACKED:
        raise InputError(
            f"the capture's samples would take {size >> 20} MiB; the limit is "
            f"{MAX_UNPACKED >> 19} MiB. Lower the scene's scans"
        )
    radar = replace(radar, frames=None, axes=None)
    if is_infineon:
        if radar.transmitters > 1 or radar.receivers > 3:
            raise InputError("an Infineon capture has one transmitter, and up to three receivers")
        antennas = list(infineon.ANTENNAS.values())[: radar.receivers]
        return replace(radar, real=True, antennas=antennas, calibration=None, range_bias=0.0)
    if format.startswith("dca1000"):
        radar = replace(radar, format="dca1000", lanes=4 if format != "dca1000" else radar.lanes)
        dca1000.check_layout(radar)
        return radar
    return replace(radar, format="cube", sample_order="iq", axes=AXES)


def capture_files(
    scene: Scene | str,
    format: str = "dca1000",
    radar: Radar | PathLike | None = None,
    seed: int = 0,
    progress: Callable[[int, int], object] | None = None,
) -> dict[str, bytes]:
    """Each file's name and content: the samples first, then the settings to read them with."""
    check_choice(format, "the capture's format", FORMATS)
    scene = scene if isinstance(scene, Scene) else load_scene(scene)
    radar = _fitted(scene, format, radar)
    echoes = Echoes(scene, radar, seed)

    def frames(largest: int | None) -> Iterator[Samples]:
        for index, frame in enumerate(echoes):
            if largest is not None:
                parts = np.ascontiguousarray(frame).view(np.float32) * (largest / echoes.largest)
                frame = np.rint(parts).clip(-largest, largest).view(frame.dtype)
            if progress is not None:
                progress(index + 1, scene.scans)
            yield frame

    toml = {"radar.toml": toml_text(radar).encode()}
    if format.startswith("dca1000"):
        words = (dca1000.packed(frame, radar) for frame in frames(2 ** (radar.adc_bits - 1) - 1))
        cfg = {"profile.cfg": text.encode()} if (text := cfg_text(radar)) else {}
        return {"capture.bin": b"".join(words)} | cfg | toml
    buffer: Any = io.BytesIO()
    if format == "infineon":
        counts = [
            (frame + _INFINEON_ZERO).astype(np.uint16) for frame in frames(_INFINEON_ZERO - 1)
        ]
        np.save(buffer, np.ascontiguousarray(np.stack(counts).swapaxes(1, 2)))
        return {"radar.npy": buffer.getvalue(), "config.json": infineon.json_text(radar).encode()}
    cube = np.stack(list(frames(None)))
    if format == "npy":
        np.save(buffer, cube)
    elif format == "npz":
        np.savez(buffer, cube=cube)
    else:
        scipy.io.savemat(buffer, {"cube": cube})
    return {f"capture.{format}": buffer.getvalue()} | toml


def write_capture(
    folder: PathLike,
    scene: Scene | str,
    format: str = "dca1000",
    *,
    radar: Radar | PathLike | None = None,
    seed: int = 0,
) -> tuple[Path, Path]:
    """Simulate a scene as an FMCW capture. Returns the paths of its samples and its settings.

    Without `radar`, one is made to suit the scene.

        samples, settings = write_capture("folder", scene)
    """
    files = {
        as_path(folder) / name: content
        for name, content in capture_files(scene, format, radar, seed).items()
    }
    write_all(files, [None if isinstance(radar, Radar) else radar])
    samples, settings, *_ = files
    return samples, settings
