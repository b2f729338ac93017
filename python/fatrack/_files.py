"""Reading whole files with clear errors, and writing them so that no failure leaves half of one."""

import io
import math
import os
import secrets
import signal
import threading
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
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
    sources = [path for path in inputs if path is not None and os.path.exists(path)]
    for output in outputs:
        if os.path.exists(output) and any(os.path.samefile(output, path) for path in sources):
            raise InputError(f"writing {output} would overwrite an input; choose another with -o")


@contextmanager
def _interrupt_held_back() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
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


def write_all(files: Mapping[Path, bytes], inputs: Iterable[PathLike | None] = ()) -> None:
    """Write every file beside its place, and only then move them all in.

    A full disk or Ctrl-C thus leaves an earlier set of results whole, and never mixes two sets.
    """
    refuse_overwrite(files, inputs)
    staged: dict[Path, Path] = {}
    path = None
    try:
        for path, content in files.items():
            if path.exists() and not path.is_file():
                raise InputError(f"cannot write {path}: it exists, and is not a regular file")
            path.parent.mkdir(parents=True, exist_ok=True)
            staged[path] = path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.part")
            with staged[path].open("xb") as stream:
                stream.write(content)
                stream.flush()
                os.fsync(stream.fileno())
        with _interrupt_held_back():
            for path, temporary in staged.items():
                temporary.replace(path)
    except OSError as error:
        reason = "a file is in the way" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"cannot write {path}: {reason}") from None
    finally:
        for temporary in staged.values():
            temporary.unlink(missing_ok=True)


def write_atomically(path: PathLike, content: bytes) -> None:
    write_all({as_path(path): content})
