"""A study's finished blocks on disk, so that it can resume."""

import io
import json
from pathlib import Path
from typing import Any

import numpy as np

from fatrack._files import load_arrays, parsing, read_bytes, write_atomically
from fatrack.errors import InputError
from fatrack.simulation.plan import Block, Outcome, Plan

VERSION = 1


def _differences(stored: Any, wanted: Any, name: str = "") -> list[str]:
    if isinstance(stored, dict) and isinstance(wanted, dict):
        return [line for key in wanted for line in _differences(stored.get(key), wanted[key], key)]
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
        wanted = {"version": VERSION, **plan.describe()}
        if path.exists():
            with parsing(str(path), "JSON"):
                stored = json.loads(read_bytes(path))
            if changed := _differences(stored, wanted, "the file"):
                raise InputError(
                    f"{folder} holds a study with other settings: {'; '.join(changed[:3])}. "
                    "Repeat those settings to resume it, or choose another folder with -o"
                )
        elif any(self._blocks.glob("*.npz")):
            raise InputError(
                f"{folder} holds results but no study.json; choose another folder with -o"
            )
        else:
            write_atomically(path, json.dumps(wanted, indent=1).encode())

    def _path(self, block: Block) -> Path:
        return self._blocks / f"{block.value}-{block.first_run}.npz"

    def read(self, block: Block) -> Outcome | None:
        """None if the block is missing or damaged, in which case it is run again."""
        try:
            arrays = load_arrays(read_bytes(self._path(block)), "a block")
            return Outcome(arrays["totals"], arrays["over_time"])
        except (InputError, KeyError):
            return None

    def write(self, block: Block, outcome: Outcome) -> None:
        buffer = io.BytesIO()
        np.savez(buffer, totals=outcome.totals, over_time=outcome.over_time)
        write_atomically(self._path(block), buffer.getvalue())
