"""Reading whole files with clear errors, and writing them so that no failure leaves half of one."""

import io
import math
import os
import secrets
import signal
import stat
import threading
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fatrack.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]

MAX_UNPACKED = 2**30
"""The most bytes that a compressed file may unpack to."""


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"a path is needed here, not {type(path).__name__} {path!r:.40}")
    return Path(path)


def read_bytes(path: PathLike) -> bytes:
    try:
        return as_path(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def check_unpacked_size(size: int, source: str) -> None:
    if size > MAX_UNPACKED:
        raise InputError(
            f"{source} unpacks to {size >> 20} MiB or more; the limit is {MAX_UNPACKED >> 20} MiB. "
            "Split it, or load it yourself and pass the arrays"
        )


@contextmanager
def parsing(source: str, kind: str) -> Iterator[None]:
    """Third-party parsers raise all sorts of errors on a damaged file."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{source} cannot be read as {kind}: {error}") from None


def load_array(data: bytes, source: str) -> NDArray[Any]:
    """An .npy file's array. Its header is checked first, since NumPy allocates what it claims."""
    with parsing(source, "a NumPy array"):
        stream = io.BytesIO(data)
        old = np.lib.format.read_magic(stream) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, _, dtype = read(stream)
        if dtype.hasobject:
            raise InputError(
                f"{source} holds pickled objects, which are never loaded; save numbers"
            )
        if math.prod(shape) * max(dtype.itemsize, 1) > len(data):
            raise InputError(f"{source} claims shape {shape}, more than its {len(data)} bytes hold")
        return np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)


def load_arrays(data: bytes, source: str) -> dict[str, NDArray[Any]]:
    """An .npz file's arrays."""
    with parsing(source, "a NumPy .npz archive"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        size = sum(member.file_size for member in members)
        check_unpacked_size(size if size > len(data) else 0, source)
        arrays = {}
        for member in members:
            with archive.open(member) as stream:
                content = stream.read(member.file_size)
            arrays[member.filename[:-4]] = load_array(content, f"{source} ({member.filename})")
        return arrays


def refuse_overwrite(outputs: Iterable[PathLike], inputs: Iterable[PathLike | None]) -> None:
    existing = [output for output in outputs if os.path.exists(output)]
    sources = [path for path in inputs if existing and path is not None and os.path.exists(path)]
    for output in existing:
        if any(os.path.samefile(output, path) for path in sources):
            raise InputError(f"writing {output} would overwrite an input; choose another with -o")


@contextmanager
def _interrupt_held_back() -> Iterator[None]:
    # A handler that a host program set reads as None, and could not be put back.
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is None:
        yield
        return
    held: list[int] = []
    previous = signal.signal(signal.SIGINT, lambda number, _: held.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
        if held:
            signal.raise_signal(signal.SIGINT)


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = "a file is in the way" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"cannot write {path}: {reason}") from None


def _beside(path: Path, ending: str) -> Path:
    return path.with_name(f".{path.name[:50]}.{secrets.token_hex(4)}.{ending}")


def _stage(temporary: Path, content: bytes, place: Path) -> None:
    """Writes a file that can stand in for `place`, with its owner and permissions."""
    old = place.stat() if os.path.lexists(place) else None
    if old is not None and not stat.S_ISREG(old.st_mode):
        raise OSError(0, "it exists, and is not a regular file")
    if old is not None and not os.access(place, os.W_OK):
        raise OSError(0, "it is read-only")
    place.parent.mkdir(parents=True, exist_ok=True)
    with temporary.open("xb") as stream:
        if old is not None:
            # Only root may give a file away, and some file systems have no owners or modes.
            for owner in ((-1, old.st_gid), (old.st_uid, -1)) if hasattr(os, "chown") else ():
                with suppress(OSError):
                    os.chown(temporary, *owner)
            with suppress(OSError):
                temporary.chmod(stat.S_IMODE(old.st_mode))
        stream.write(content)
        stream.flush()
        os.fsync(stream.fileno())


def _move_in(staged: Mapping[Path, Path], remove: list[Path]) -> None:
    """All the old files step aside before a new one comes, and return if any move fails."""
    places = [*staged, *remove]
    # A lone file is replaced in one step, so that it is never missing.
    old = {path: _beside(path, "old") for path in places if len(places) > 1 and path.is_file()}
    moves = [(path, path, aside) for path, aside in old.items()]
    moves += [(path, temporary, path) for path, temporary in staged.items()]
    for count, (path, source, target) in enumerate(moves):
        try:
            with _writing(path):
                source.replace(target)
        except InputError:
            for _, origin, moved in reversed(moves[:count]):
                with suppress(OSError):
                    moved.replace(origin)
            raise
    for aside in old.values():
        with suppress(OSError):
            aside.unlink()


def write_all(
    files: Mapping[Path, bytes],
    inputs: Iterable[PathLike | None] = (),
    *,
    remove: Iterable[Path] = (),
) -> None:
    """Write every file beside its place, and only then move them all in and `remove` out.

    A full disk, a locked file or Ctrl-C thus leaves an earlier set of results whole, and never
    mixes two sets. A symbolic link stays, and its target is replaced.
    """
    remove = list(remove)
    refuse_overwrite([*files, *remove], inputs)
    staged: dict[Path, Path] = {}
    try:
        for path, content in files.items():
            place = Path(os.path.realpath(path))
            with _writing(path):
                if place in staged or not place.name:
                    raise OSError(0, "it leads to a folder, or to another of the results")
                staged[place] = _beside(place, "part")
                _stage(staged[place], content, place)
        with _interrupt_held_back():
            _move_in(staged, remove)
    finally:
        for temporary in staged.values():
            with suppress(OSError):
                temporary.unlink()


def write_atomically(path: PathLike, content: bytes) -> None:
    write_all({as_path(path): content})
