"""Where the antennas of Texas Instruments' evaluation boards are, and how they are calibrated."""

import re
import warnings
from typing import Any

import numpy as np

from fatrack._arrays import ComplexArray
from fatrack.errors import InputError, TrackingWarning
from fatrack.formats.ti.commands import BETWEEN_BANDS, REMEDY, Commands

_IN_A_ROW = ((0, 0), (1, 0), (2, 0), (3, 0))
# The transmitters and receivers, as the SDK's antenna_geometry.c places them: in half wavelengths,
# to the right and down for one who faces the board.
_BOARDS = {
    "16xx": (((0, 0), (4, 0)), _IN_A_ROW),
    "18xx_aop": (((0, 0), (0, 1), (0, 2)), _IN_A_ROW[::-1]),
    "68xx_aop": (((0, 0), (2, 2), (0, 2)), ((1, 1), (1, 0), (0, 1), (0, 0))),
    "68xx_ods": (((0, 0), (2, 0), (2, 2)), ((0, 0), (0, 1), (1, 1), (1, 0))),
    "usual": (((0, 1), (2, 0), (4, 1)), _IN_A_ROW),
}
# Of the boards at 60 GHz. A receiver that is fed from the other side is inverted.
_RECEIVER_SIGNS = {"usual": (1, 1, 1, 1), "68xx_ods": (1, -1, -1, 1), "68xx_aop": (1, -1, 1, -1)}


def bits(mask: float) -> list[int]:
    return [bit for bit in range(4) if int(mask) >> bit & 1]


def _board_by_signs(gains: ComplexArray) -> str:
    """The one whose inversions these gains undo, whatever each transmitter's own phase."""
    turns = np.exp(1j * np.angle(gains[: len(gains) // 4 * 4])).reshape(-1, 4)
    board = max(_RECEIVER_SIGNS, key=lambda name: np.abs(turns @ _RECEIVER_SIGNS[name]).sum())
    if board != "usual" and gains.imag.any():
        warnings.warn(
            f"the .cfg names no board, but its measured calibration looks like an "
            f"{board[-3:].upper()} board's, so those antennas are taken. To be sure, add the line "
            f"'% Platform:xWR{board}', or antGeometry0 and antGeometry1",
            TrackingWarning,
            stacklevel=2,
        )
    return board


def _board(commands: Commands, gains: ComplexArray) -> str:
    """The Visualizer names the platform in a comment, which often leaves the board out."""
    named = re.search(r"Platform\s*:\s*[a-z]WR(\d\d)\w\w(_AOP|_ODS)?", commands.text, re.IGNORECASE)
    if named and (name := f"{named[1].replace('64', '68')}xx{(named[2] or '').lower()}") in _BOARDS:
        return name
    is_at_60_ghz = commands.last("profileCfg")[1] < BETWEEN_BANDS
    if gains.all() and is_at_60_ghz and (board := _board_by_signs(gains)) != "usual":
        return board
    return "16xx" if named is None and commands.last("channelCfg")[1] == 3 else "usual"


def antenna_settings(commands: Commands, masks: list[int]) -> dict[str, Any]:
    """`Radar`'s fields, for chirps with these masks of transmitters."""
    receivers = bits(commands.last("channelCfg")[0])
    pairs = [((bits(mask) or [0])[0], rx) for mask in masks for rx in receivers]
    if not pairs:
        raise InputError("channelCfg enables no receiver")
    indices = [4 * tx + rx for tx, rx in pairs]

    def listed(name: str) -> list[float]:
        """A value for each channel in use, from a line that may list all the board's."""
        values = commands.last(name, [])
        is_whole = len(values) > max(len(pairs), *indices)
        return [values[index] for index in indices] if is_whole else values

    bias, *parts = commands.last("compRangeBiasAndRxChanPhase", [0.0])
    table = np.array(parts[: len(parts) // 2 * 2]).view(complex)
    gains = np.ones(len(pairs), complex)
    if len(table) > max(indices) and table[indices].all():
        gains = table[indices]
    # Any calibration but the default holds the board's inversions already.
    if (gains == 1).all() and len(signs := listed("antPhaseRot")) == len(pairs):
        gains, table = gains * signs, np.array(commands.last("antPhaseRot"), complex)

    across, up = listed("antGeometry0"), listed("antGeometry1")
    if len(across) == len(up) == len(pairs):
        places = np.column_stack([across, up]) * [-0.5, 0.5]
    else:
        sending, receiving = _BOARDS[_board(commands, table)]
        if len(masks) > 1 and max(pairs)[0] >= len(sending):
            raise InputError(f"the place of transmitter {max(pairs)[0] + 1} is not known; {REMEDY}")
        places = np.array([np.add(sending[tx % len(sending)], receiving[rx]) for tx, rx in pairs])
        places = places * [0.5, -0.5]
    return {
        "receivers": len(receivers),
        "transmitters": len(masks),
        "antennas": (places + 0.0).tolist(),
        "calibration": np.column_stack([gains.real, gains.imag]).tolist(),
        "range_bias": bias,
    }
