"""`track`: a whole recording in, tracks out."""

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING

from fatrack._arrays import check_type
from fatrack.errors import TrackingWarning
from fatrack.tracking.config import Config
from fatrack.tracking.detections import Detections, InitialTracks
from fatrack.tracking.recording import run_tracker
from fatrack.tracking.tracker import Tracker
from fatrack.tracking.tracks import Tracks

if TYPE_CHECKING:
    import pandas as pd


def track(
    detections: "Detections | pd.DataFrame",
    config: Config | None = None,
    initial: InitialTracks | None = None,
    *,
    progress: Callable[[int, int], None] | None = None,
) -> Tracks:
    """Track a whole recording. The result is the same as stepping a `Tracker` through it.

    Without a `config`, `estimate_config` chooses one; it is then `tracks.config`. `initial` fixes
    the targets. `progress` is called now and then with the scans done and the scans in all. If the
    result looks wrong, a `TrackingWarning` says why.

        tracks = fatrack.track(fatrack.read_detections("plots.csv"))
    """
    if config is not None:
        check_type(config, "config", Config)
    if not isinstance(detections, Detections):
        from fatrack.io.detections import from_dataframe

        detections = from_dataframe(detections, config)
    if config is None:
        from fatrack.tuning.estimate import estimate_config

        config = estimate_config(detections)
    tracks = run_tracker(Tracker(config, initial), detections, progress)
    if initial is None:
        from fatrack.tuning.diagnosis import diagnose

        for finding in diagnose(detections, tracks):
            warnings.warn(finding, TrackingWarning, stacklevel=2)
    return tracks
