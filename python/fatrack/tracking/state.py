"""Everything that a `Tracker` carries from one call to the next."""

from dataclasses import dataclass, field

from fatrack.data.config import Config, layout_of
from fatrack.data.detections import InitialTracks
from fatrack.data.layout import Layout
from fatrack.errors import InputError
from fatrack.timing.reorder import Reorder
from fatrack.timing.timetable import Timetable
from fatrack.tracking.window_loop import Run


@dataclass
class TrackerState:
    config: Config
    initial: InitialTracks | None
    axes: int | None
    """See `known_axes`; else from the first detection."""
    timetable: Timetable
    reorder: Reorder | None = None
    time: float | None = None
    sensors: list[int] = field(default_factory=list)
    """Those that have scanned at that time."""
    run: Run | None = None
    flushed: bool = False
    texts: dict[float, str] = field(default_factory=dict)
    """See `attributes.encode`."""

    def layout(self, axes: int) -> Layout:
        layout = layout_of(self.config, axes)
        if self.config.use_phase and not layout.has_lengths:
            raise InputError("use_phase refines a range, and a Bearing sensor alone has none")
        if self.initial is not None and self.initial.mean.shape[1] != len(layout.state_names):
            raise InputError(
                f"the initial mean has {self.initial.mean.shape[1]} columns; "
                f"the state is {', '.join(layout.state_names)}"
            )
        return layout
