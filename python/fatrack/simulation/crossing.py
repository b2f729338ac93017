"""The demo's raw echoes: two targets that cross in range, among stronger things that stand."""

from fatrack.simulation.scene import Scene, Target


def crossing() -> Scene:
    targets = [
        Target(2.0, 0.2, vibration_hz=0.8, vibration_amplitude=5e-4),
        Target(5.5, -0.15, vibration_hz=1.3, vibration_amplitude=3e-4),
    ]
    return Scene(
        targets,
        [(1, 7)],
        scans=400,
        scan_period=0.05,
        clutter_density=1,
        clutter_amplitude=(3, 10),
        snr_db=10,
        wavelength=0.0125,
    )
