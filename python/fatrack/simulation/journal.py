"""A study's finished blocks on disk, so that it can resume."""

import io
import json
from pathlib import Path
from typing import Any

import numpy as np

from fatrack._files import load_arrays, parsing, read_bytes, write_atomically
from fatrack.analysis.metrics import MEASURES
from fatrack.errors import InputError
from fatrack.simulation.plan import Block, Outcome, Plan

# Version 1 had neither IDF1 nor false tracks, nor turns and patches in its scenes.
VERSION = 2


def _differences(stored: Any, wanted: Any, name: str = "") -> list[str]:
    if isinstance(stored, dict) and isinstance(wanted, dict):
        return [line for key in wanted for line in _differences(stored.get(key), wanted[key], key)]
    if isinstance(stored, list) and isinstance(wanted, list) and len(stored) == len(wanted):
        pairs = zip(stored, wanted, strict=True)
        if all(isinstance(item, dict) for item in wanted):
            return [line for pair in pairs for line in _differences(*pair, name)]
    return (
        []
        if stored == wanted
        else [f"{name} was {str(stored)[:80]}, and is now {str(wanted)[:80]}"]
    )


class Journal:
    """study.json holds the settings, and blocks/ a file for each finished block."""

    def __init__(self, folder: Path, plan: Plan) -> None:
        self._blocks = folder / "blocks"
        path = folder / "study.json"
        wanted = plan.describe()
        if path.exists():
            with parsing(str(path), "JSON"):
                stored = json.loads(read_bytes(path))
            if not isinstance(stored, dict) or stored.get("version") not in (1, VERSION):
                raise InputError(
                    f"{path} is no study of format version 1 or {VERSION}. Upgrade fatrack, or "
                    "choose another folder with -o"
                )
            release = stored.get("fatrack")
            if changed := _differences(stored, wanted | {"fatrack": release}):
                raise InputError(
                    f"{folder} holds a study with other settings: {'; '.join(changed[:3])}. "
                    "Repeat those settings to resume it, or choose another folder with -o"
                )
            if release != wanted["fatrack"] and not all(map(self.read, plan.blocks())):
                raise InputError(
                    f"{folder} holds an unfinished study by fatrack {release}, whose runs cannot "
                    f"be mixed with those of {wanted['fatrack']}. They are kept: finish it with "
                    "that release, or choose another folder with -o"
                )
        elif any(self._blocks.glob("*.npz")):
            raise InputError(
                f"{folder} holds results but no study.json; choose another folder with -o"
            )
        else:
            write_atomically(path, json.dumps({"version": VERSION, **wanted}, indent=1).encode())

    def _path(self, block: Block) -> Path:
        return self._blocks / f"{block.value}-{block.first_run}.npz"

    def read(self, block: Block) -> Outcome | None:
        """None if the block is missing or damaged, in which case it is run again."""
        try:
            arrays = load_arrays(read_bytes(self._path(block)), "a block")
            totals = arrays["totals"]
            # A measure that the block lacks has a count of 0, and so no value.
            unmeasured = [(0, 0), (0, 0), (0, len(MEASURES) - totals.shape[2]), (0, 0)]
            return Outcome(np.pad(totals, unmeasured), arrays["over_time"])
        except (ValueError, LookupError):
            return None

    def write(self, block: Block, outcome: Outcome) -> None:
        buffer = io.BytesIO()
        np.savez(buffer, totals=outcome.totals, over_time=outcome.over_time)
        write_atomically(self._path(block), buffer.getvalue())
