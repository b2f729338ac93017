"""Everything that a `Tracker` carries from one call to the next."""

from dataclasses import dataclass, field

from fatrack.errors import InputError
from fatrack.tracking.config import Config
from fatrack.tracking.detections import InitialTracks, Scans
from fatrack.tracking.layout import Layout, make_layout
from fatrack.tracking.run import Run


@dataclass
class TrackerState:
    config: Config
    initial: InitialTracks | None
    measured: int | None
    """The columns of a position, once that is known."""
    time: float | None = None
    stamps: list[float] = field(default_factory=list)
    """The first scans' times, which give the period."""
    waiting: Scans | None = None
    """The scans so far, until the run begins."""
    run: Run | None = None
    flushed: bool = False

    def layout(self, measured: int) -> Layout:
        layout = make_layout(self.config.motion, self.config.sensor, measured)
        if self.initial is not None and self.initial.mean.shape[1] != len(layout.state_names):
            raise InputError(
                f"the initial mean has {self.initial.mean.shape[1]} columns; "
                f"the state is {', '.join(layout.state_names)}"
            )
        return layout
