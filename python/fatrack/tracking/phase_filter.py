"""`use_phase` on a run's final estimates, window by window."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from fatrack._arrays import ComplexArray, as_samples
from fatrack.data.track import Origin
from fatrack.data.tracks import filtered
from fatrack.errors import InputError
from fatrack.spectral.refine import refine
from fatrack.spectral.ruler import find_stretches, sign_evidence

if TYPE_CHECKING:
    from fatrack._core_baseline import _Table

# With this many, the range's error is a sixteenth of the sensor's.
_SCANS_KEPT = 256
_SURE_SIGN = 3.0  # nats


@dataclass
class PhaseFilter:
    recent: dict[int, ComplexArray] = field(default_factory=dict)
    """For each track, rows of a time, a sample and a range."""
    evidence: float = 0.0
    """For the sign, from the window in which it was clearest."""

    def apply(self, table: "_Table", origin: Origin) -> None:
        """Refines the table's states in place."""
        wavelength, range_std = origin.config.wavelength or 1.0, origin.layout.channels[0].range_std
        spans = dict(
            zip(table["ids"], map(slice, table["starts"], table["starts"][1:]), strict=True)
        )
        new = np.column_stack([table["time"], table["sample"], table["range"]])
        self.recent = {
            key: np.concatenate([self.recent.get(key, new[:0])[-_SCANS_KEPT:], new[span]])
            for key, span in spans.items()
        }
        found = {
            key: find_stretches(rows[:, 0].real, rows[:, 1], rows[:, 2].real, wavelength)
            for key, rows in self.recent.items()
        }
        stretches = (stretch for own in found.values() for stretch in own)
        self.evidence = max(sign_evidence(stretches, wavelength, range_std), self.evidence, key=abs)
        table["mixture"] = filtered(table)
        if origin.config.phase_sign is None and abs(self.evidence) < _SURE_SIGN:
            return
        ruler = origin.config.phase_sign or int(np.sign(self.evidence)), wavelength, range_std
        for key, span in spans.items():
            # Earlier states are out already; copies of the first new one stand in for them.
            time = self.recent[key][:, 0].real
            places = np.maximum(np.arange(span.stop - len(time), span.stop), span.start)
            mean, covariance = table["mean"][places], table["covariance"][places]
            for stretch in found[key]:
                refine(
                    time,
                    mean,
                    covariance,
                    origin.line_of_sight(mean, table["site"][places]),
                    stretch,
                    ruler,
                    whole=False,
                )
            count = span.stop - span.start
            table["mean"][span], table["covariance"][span] = mean[-count:], covariance[-count:]

    def save(self) -> dict[str, np.ndarray]:
        rows = [np.insert(rows, 0, key, axis=1) for key, rows in self.recent.items()]
        return {
            "phase_rows": np.concatenate([np.empty((0, 4), complex), *rows]),
            "phase_evidence": np.array([self.evidence]),
        }

    @classmethod
    def load(cls, arrays: Mapping[str, np.ndarray]) -> "PhaseFilter":
        rows = as_samples(arrays["phase_rows"], "phase_rows").reshape(-1, 4)
        recent = {int(key): rows[rows[:, 0] == key, 1:] for key in np.unique(rows[:, 0].real)}
        if not all((np.diff(own[:, 0].real) > 0).all() for own in recent.values()):
            raise InputError("its phase's times are out of order")
        return cls(recent, float(np.nan_to_num(arrays["phase_evidence"][0])))
