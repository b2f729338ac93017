"""The built-in scenes, and scene files."""

import cmath
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from fatrack._arrays import check_choice, check_type
from fatrack._files import PathLike, as_path
from fatrack._tables import build
from fatrack.data.sensors import Bearing, Polar, Sensor
from fatrack.errors import InputError
from fatrack.simulation.scene import Scene, Target


def _paper() -> Scene:
    paths = [(-1020, 3.2), (-960, 1.6), (-920, 0.2), (-900, 0.2)]
    vibrations = [(0.6, 0.0244), (0.6, 0.0244), (0.8, 0.0137), (0.8, 0.0137)]
    targets = [
        Target(position, velocity, vibration_hz=hertz, vibration_amplitude=amplitude)
        for (position, velocity), (hertz, amplitude) in zip(paths, vibrations, strict=True)
    ]
    return Scene(targets, [(-1450, -450)], clutter_density=5e-3, known_start=True)


def _crowded() -> Scene:
    """Four groups of three, 3 km out. A group's paths meet at angles of 15°, as traffic merges."""
    # Where and when each group meets, and its heading in degrees.
    meetings = [(2930, -60, 35, 20), (3060, 50, 40, 160), (2960, 70, 45, 300), (3070, -70, 40, 100)]
    lives = [(0, 79.5), (0, 65), (10, 79.5)]
    targets = []
    for group, (x, y, time, heading) in enumerate(meetings):
        for member, (birth, death) in enumerate(lives):
            angle = math.radians(heading + 15 * (member - 1))
            speed = 2.4 + 0.2 * member
            velocity = (speed * math.cos(angle), speed * math.sin(angle))
            targets.append(
                Target(
                    (x + (birth - time) * velocity[0], y + (birth - time) * velocity[1]),
                    velocity,
                    vibration_hz=0.3 + 0.15 * ((group + member) % 4),
                    vibration_amplitude=0.015,
                    birth=birth,
                    death=death,
                )
            )
    return Scene(targets, [(2800, 3200), (-200, 200)], scans=160, clutter_density=2e-4)


_FIELD = [(2000, 4000), (-1000, 1000)]


def _traffic(seconds: float, speed: float, turn_accel: float = 0) -> list[Target]:
    """Eight targets that set out from a ring, roughly towards its middle, and come and go."""
    targets = []
    for index in range(8):
        bearing = 2.4 * index  # the golden angle spreads them evenly
        own_speed = speed * (0.7 + 0.1 * (5 * index % 8))
        start = cmath.rect(450 + 30 * index, bearing) + 3000
        velocity = cmath.rect(own_speed, bearing + math.pi + 0.5 * math.sin(3 * index))
        birth = round(seconds * (3 * index % 8) / 32)
        # A quarter turn or so, every half minute, always to the same side so as to stay in view.
        rate = (-1) ** index * turn_accel * (1 - 0.07 * index) / own_speed
        starts = [birth + 12 + 2 * index + 30 * leg for leg in range(4)]
        targets.append(
            Target(
                (start.real, start.imag),
                (velocity.real, velocity.imag),
                vibration_hz=0.1 + 0.04 * index,
                vibration_amplitude=0.015,
                birth=birth,
                death=seconds * (1 - (5 * index % 8) / 32),
                turns=[(time, time + 1.8 / abs(rate), rate) for time in starts] if rate else None,
            )
        )
    return targets


def _turns() -> Scene:
    return Scene(_traffic(120, 14, 6), _FIELD, 120, 1, accel_std=(0.2, 5), clutter_density=5e-6)


def _patchy() -> Scene:
    centres = [(2750, -250), (3350, 150), (2900, 400), (3500, -550)]
    patches = [(*centre, 60, 8) for centre in centres]
    return Scene(_traffic(200, 5), _FIELD, 200, 1, clutter_density=7e-6, clutter_patches=patches)


def _faint() -> Scene:
    return Scene(
        _traffic(200, 5), _FIELD, 200, 1, detection_probability=0.4, clutter_density=2.5e-6
    )


def _network() -> Scene:
    """Three radars around the field, of which each sees a part, and a camera that looks north."""
    sites = {"west": (2100, -700), "east": (3900, -600), "north": (3000, 1000)}
    sensors: dict[str, Sensor] = {
        name: Polar(3, math.radians(1), position=site, max_range=1500)
        for name, site in sites.items()
    }
    sensors["camera"] = Bearing(
        math.radians(0.3), position=(3000, -900), heading=1.57, field_of_view=1
    )
    return Scene(
        _traffic(120, 12, 3),
        _FIELD,
        120,
        1,
        accel_std=(0.2, 2.5),
        detection_probability=0.8,
        clutter_density=3e-6,
        sensors=sensors,
        scans_every={"east": 2, "north": 3},
    )


BUILT_IN: dict[str, Callable[[], Scene]] = {
    "paper": _paper,
    "crowded": _crowded,
    "turns": _turns,
    "patchy": _patchy,
    "faint": _faint,
    "network": _network,
}


def load_scene(source: PathLike) -> Scene:
    """A built-in scene ("paper", "crowded", "turns", "patchy", "faint", "network"), or a file's.

    A file may start from a built-in scene with `base = "paper"`.

        load_scene("crowded").config("jpda")
    """
    if isinstance(source, str) and source in BUILT_IN:
        return BUILT_IN[source]()
    from fatrack.formats.settings import read_toml

    path = as_path(source)
    if not path.exists():
        raise InputError(f"{path} is no file, and no built-in scene ({', '.join(BUILT_IN)})")
    table = read_toml(path)
    try:
        return _from_table(table, path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _from_table(table: dict[str, Any], folder: Path) -> Scene:
    from fatrack.formats.series import read_series

    base = table.pop("base", None)
    values = {} if base is None else dict(vars(BUILT_IN[check_choice(base, "base", BUILT_IN)]()))
    for key in ("targets", "recordings"):
        check_type(table.get(key, []), key, list)
    if "targets" in table:
        table["targets"] = [
            build(Target, entry, f"target {index}") for index, entry in enumerate(table["targets"])
        ]
    if "recordings" in table:
        table["recordings"] = [
            read_series(folder / as_path(name)).samples for name in table["recordings"]
        ]
        table.setdefault("features", "recorded")
    return build(Scene, values | table, "the scene")
