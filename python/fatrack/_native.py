"""Chooses the compiled core that suits this processor."""

import importlib
import importlib.util
import os
from typing import TYPE_CHECKING

from fatrack import _core_baseline


def _choose_isa() -> str:
    available = ["baseline"]
    if _core_baseline.has_avx2() and importlib.util.find_spec("fatrack._core_avx2"):
        available.append("avx2")
    wanted = os.environ.get("FATRACK_ISA", "").strip().lower() or available[-1]
    if wanted not in available:
        raise ImportError(f"FATRACK_ISA is {wanted!r}; here it can be {' or '.join(available)}")
    return wanted


ISA = _choose_isa()

if TYPE_CHECKING:
    core = _core_baseline
else:
    core = importlib.import_module(f"fatrack._core_{ISA}")

# A container may be allowed fewer cores than the machine has.
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
