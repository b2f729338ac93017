"""The .bin files of Texas Instruments' DCA1000 capture card, as its report SWRA581 lays them out.

All are 16-bit little-endian words, chirp after chirp. With two lanes, each receiver's samples
follow the last one's, and complex ones go in pairs: I0 I1 Q0 Q1. With four, each sample has a word
for each of four receivers, used or not, and complex ones have four I and then four Q.

That is the order on the wire. By default TI's command-line recorder reorders it: of each two words
for every lane, it interleaves the first half with the second, so that I and Q lie side by side.
"""

import math
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from fatrack._arrays import Samples
from fatrack._native import core
from fatrack.data.radar import Radar
from fatrack.errors import InputError, TrackingWarning
from fatrack.formats.kinds import head, reading

# The card's software starts a new file at 1 GB, unless told otherwise.
_FULL_FILE = 10**9
# The order of the words is judged by the first frames that hold this many samples.
_SAMPLES_TO_JUDGE = 1 << 19
_SURE = 5  # standard deviations of the log likelihood ratio, on noise alone; chosen
_CAUSES: dict[float, str] = {
    2: "real and complex samples, or the number of receivers or transmitters, are mixed up",
    3: "the number of transmitters differs",
    4: "the number of receivers or lanes differs",
}


def frame_bytes(radar: Radar) -> int:
    slots = 4 if radar.lanes == 4 else radar.receivers
    return radar.chirps * slots * radar.samples * (2 if radar.real else 4)


def check_layout(radar: Radar) -> None:
    if radar.lanes == 4 and radar.receivers > 4:
        raise InputError(f"four lanes carry at most 4 receivers, not {radar.receivers}")
    if radar.lanes == 2 and not radar.real and radar.receivers * radar.samples % 2:
        raise InputError("two lanes carry samples in pairs, so a chirp needs an even number")
    if radar.reordered and frame_bytes(radar) % (4 * radar.lanes):
        raise InputError(f"a reordered frame needs a multiple of {2 * radar.lanes} words")


def parts_of(path: Path, radar: Radar) -> list[Path]:
    """The file, and those that continue it: name_Raw_0.bin, name_Raw_1.bin and so on.

    Without "Raw", numbered files may be separate captures, and are joined only if the first is
    full or ends within a frame.
    """
    named = re.fullmatch(r"(.*_)(\d{1,6})(\.\w+)", path.name)
    if named is None:
        return [path]
    parts: list[Path] = []
    while (part := path.with_name(f"{named[1]}{len(parts):0{len(named[2])}}{named[3]}")).is_file():
        parts.append(part)
    if path not in parts:
        return [path]
    size = parts[0].stat().st_size
    if not (named[1].lower().endswith("raw_") or size >= _FULL_FILE or size % frame_bytes(radar)):
        return [path]
    if path != parts[0]:
        raise InputError(f"it continues {parts[0].name}; give that file, and all parts are read")
    return parts


def _repeat_bytes(path: Path, stated: int) -> int | None:
    """The bytes after which the samples clearly repeat, if they do not after the `stated` ones.

    Static echoes and the leakage from the transmitter make every loop of chirps much like the last.
    """
    data = head(path, 16 * stated)
    words = np.frombuffer(data, "<i2", len(data) // 2).astype(float)
    if len(data) < 4 * stated or not np.ptp(words):
        return None
    spectrum = scipy.fft.rfft(words - words.mean(), 2 * len(words))
    lags = np.arange(len(words) // 2 + 1)
    likeness = scipy.fft.irfft(np.abs(spectrum) ** 2)[lags] / (len(words) - lags)
    likeness /= likeness[0]
    likeness[:64] = 0
    best = int(np.argmax(likeness > 0.98 * likeness.max()))
    return 2 * best if likeness[best] > 0.8 and likeness[stated // 2] < 0.4 else None


def count_frames(parts: Sequence[Path], radar: Radar) -> int:
    size, each = sum(part.stat().st_size for part in parts), frame_bytes(radar)
    frames, rest = divmod(size, each)
    a_frame = (
        f"a frame of {radar.chirps} chirps × {radar.receivers} receivers × {radar.samples} "
        f"{'real' if radar.real else 'complex'} samples on {radar.lanes} lanes takes {each:,}"
    )
    if not frames:
        chirps, odd = divmod(size, each // radar.chirps)
        cause = f"it has {chirps} such chirps, so " if chirps and not odd else ""
        raise InputError(
            f"it holds {size:,} bytes, but {a_frame}; {cause}it was cut short, or recorded with "
            "other settings. A radar.toml can correct them"
        )
    if radar.frames is not None and size != (wanted := radar.frames * each):
        ratio = max(size, wanted) / min(size, wanted)
        if frames > radar.frames or ratio in _CAUSES:
            raise InputError(
                f"it holds {size:,} bytes, but {a_frame}, and the {radar.frames} frames of its "
                f"settings {wanted:,}; probably {_CAUSES.get(ratio, 'it has other settings')}. "
                "If only the number of frames is wrong, set that to 0"
            )
    loop = each // radar.loops
    if rest and (repeat := _repeat_bytes(parts[0], loop)) and not size % repeat:
        raise InputError(
            f"it holds {size:,} bytes, but {a_frame}. Its chirps repeat every {repeat:,} bytes, "
            f"not {loop:,}, so the number of samples, receivers or transmitters is wrong"
        )
    if rest:
        warnings.warn(
            f"{parts[-1]}: a last partial frame of {rest:,} bytes is dropped; {a_frame}. "
            "If the capture was not cut short, its settings are wrong",
            TrackingWarning,
            stacklevel=2,
        )
    elif radar.frames is not None and frames < radar.frames:
        message = f"{parts[-1]}: it ends after {frames} of the {radar.frames} frames"
        warnings.warn(message, TrackingWarning, stacklevel=2)
    return frames


def _words(parts: Sequence[Path], size: int) -> Iterator[NDArray[np.int16]]:
    """Each whole frame, in one buffer. A file mapped into memory would count as memory used."""
    words = np.empty(size // 2, "<i2")
    space, filled = words.view(np.uint8).data, 0
    for part in parts:
        with reading(part), part.open("rb", buffering=0) as stream:
            while count := stream.readinto(space[filled:]):
                if (filled := filled + count) == size:
                    yield words
                    filled = 0


def _lanes_in_use(words: NDArray[np.int16], receivers: int) -> list[int]:
    used = np.flatnonzero(words.reshape(-1, 4).any(axis=0)).tolist()
    if len(used) > receivers:
        raise InputError(f"{len(used)} lanes hold samples, but the settings have {receivers}")
    return used if len(used) == receivers else list(range(receivers))


def read_frames(parts: Sequence[Path], radar: Radar) -> Iterator[Samples]:
    """Chirps × receivers × samples."""
    for words in _words(parts, frame_bytes(radar)):
        if spare := 16 - radar.adc_bits:  # the sign is in the converter's top bit
            words <<= spare
            words >>= spare
        if radar.reordered:
            words = _on_the_wire(words, radar.lanes)
        if radar.lanes == 4:
            with reading(parts[0]):
                frame = _from_four_lanes(words, radar)
            yield frame
        else:
            yield _from_two_lanes(words, radar)


def _on_the_wire(words: NDArray[np.int16], lanes: int) -> NDArray[np.int16]:
    reordered, wire = words.reshape(-1, lanes, 2), np.empty_like(words).reshape(-1, 2, lanes)
    for lane, half in np.ndindex(lanes, 2):  # several times as fast as a transposed copy
        wire[:, half, lane] = reordered[:, lane, half]
    return wire.ravel()


def _log_likelihood(parts: Sequence[Path], radar: Radar) -> float:
    """Whittle's, of chirps that share one unknown spectrum: -chirps · Σ log(mean power)."""
    count = math.ceil(_SAMPLES_TO_JUDGE / math.prod(radar.shape))
    with suppress(InputError):  # such as samples in lanes that are not in use
        chirps = np.reshape(list(islice(read_frames(parts, radar), count)), (-1, radar.samples))
        power = np.mean(np.abs(scipy.fft.fft(chirps)) ** 2, axis=0, dtype=float)
        rounding = radar.samples / 12
        return -len(chirps) * float(np.log(power + rounding).sum())
    return -math.inf


def with_word_order(parts: Sequence[Path], radar: Radar) -> Radar:
    """The settings with `reordered` decided. In the wrong order, each echo splits into images."""
    if radar.reordered is not None or frame_bytes(radar) % (4 * radar.lanes):
        return radar
    other = replace(radar, reordered=True)
    gain = _log_likelihood(parts, other) - _log_likelihood(parts, radar)
    # On noise, each likelihood is half a chi-square with a degree of freedom for each bin.
    return other if gain > _SURE * math.sqrt(radar.samples) else radar


def _from_two_lanes(words: NDArray[np.int16], radar: Radar) -> Samples:
    if radar.real:
        return words.astype(np.float32).reshape(radar.shape)
    parts = core.from_two_lanes(words.reshape(-1, 4), radar.sample_order != "iq")
    return parts.view(np.complex64).reshape(radar.shape)


def _from_four_lanes(words: NDArray[np.int16], radar: Radar) -> Samples:
    lanes = words.reshape(radar.chirps, radar.samples, -1, 4).transpose(2, 0, 3, 1)
    if radar.receivers < 4:
        lanes = lanes[:, :, _lanes_in_use(words, radar.receivers)]
    if radar.real:
        return np.ascontiguousarray(lanes[0], np.float32)
    frame = np.empty(radar.shape, np.complex64)
    frame.real, frame.imag = lanes if radar.sample_order == "iq" else lanes[::-1]
    return frame


def packed(frame: Samples, radar: Radar) -> bytes:
    """A frame of whole numbers, as the card writes it."""
    parts = np.stack([frame] if radar.real else [frame.real, frame.imag]).astype("<i2")
    parts = parts if radar.sample_order == "iq" else parts[::-1]
    if radar.lanes == 4:
        lanes = np.pad(parts, ((0, 0), (0, 0), (0, 4 - radar.receivers), (0, 0)))
        words = lanes.transpose(1, 3, 0, 2)
    else:
        words = parts if radar.real else parts.reshape(2, -1, 2).swapaxes(0, 1)
    return (words.reshape(-1, 2, radar.lanes).mT if radar.reordered else words).tobytes()
