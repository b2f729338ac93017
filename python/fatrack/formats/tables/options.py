"""What settles an ambiguous file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from fatrack._arrays import check_choice, check_positive, check_type
from fatrack.errors import InputError


@dataclass(frozen=True)
class ReadOptions:
    """Each field is also a keyword of the readers, and a flag of the commands."""

    columns: Mapping[str, str | int] = field(default_factory=dict)
    """From a role to its column's header or number, or to "none"."""
    units: Mapping[str, str] = field(default_factory=dict)
    scan_period: float | None = None
    decimal: str | None = None
    encoding: str | None = None
    date_order: str | None = None
    frame_order: str | None = None
    origin: Sequence[float] | None = None
    """Latitude, longitude and any altitude of the common frame's origin. None: the first row's."""
    topic: str | None = None
    """Of a ROS bag."""

    def __post_init__(self) -> None:
        check_type(self.columns, "columns", Mapping)
        check_type(self.units, "units", Mapping)
        if self.scan_period is not None:
            check_positive(self.scan_period, "scan_period")
        if self.topic is not None:
            check_type(self.topic, "topic", str)
        choices = {
            "decimal": (".", ","),
            "date_order": ("dmy", "mdy", "ymd"),
            "frame_order": ("restart", "sort"),
        }
        for name, allowed in choices.items():
            if getattr(self, name) is not None:
                check_choice(getattr(self, name), name, allowed)


def refuse_topic(topic: str | None) -> None:
    if topic is not None:
        raise InputError("it is no ROS bag, and so has no topics; omit --topic")
