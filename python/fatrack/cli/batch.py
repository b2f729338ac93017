"""Many recordings in one command: a subfolder for each, which a repeat of the command skips."""

import hashlib
import json
import os
import threading
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from fatrack._files import PathLike, write_all
from fatrack._version import VERSION
from fatrack.cli.printing import complain, progress_bar, say
from fatrack.errors import InputError, TrackingWarning
from fatrack.formats.kinds import kind_of
from fatrack.formats.ti.serial import cfg_beside
from fatrack.simulation.engines import run_tasks

Job: TypeAlias = Callable[[Path], dict[str, bytes]]

RECORD = "recording.json"
_RECORD_VERSION = 1
_MOST_NAMED = 5
# Warnings are caught for a whole process, and a Dask worker may have several threads.
_ONE_AT_A_TIME = threading.Lock()


class _Recording(NamedTuple):
    path: Path
    """Absolute, since a cluster's workers run elsewhere."""
    digest: str


class _Outcome(NamedTuple):
    files: dict[str, bytes]
    warnings: list[str]
    error: str | None = None


def _digest(path: Path) -> str:
    """Of a file and any .cfg that it is read with, or of all in a folder."""
    try:
        if path.is_dir():
            sources = sorted(filter(Path.is_file, path.rglob("*")))
        elif path.is_file() and kind_of(path) == "ti" and (cfg := cfg_beside(path)):
            sources = [path, cfg]
        else:
            sources = [path]
        digest = hashlib.sha256()
        for source in sources:
            with source.open("rb") as stream:
                hashlib.file_digest(stream, lambda: digest)
        return digest.hexdigest()
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from None


def _attempt(job: Job, recording: _Recording) -> _Outcome:
    """Runs on a worker. Whatever goes wrong concerns this recording alone."""
    files, error = {}, None
    with _ONE_AT_A_TIME, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TrackingWarning)
        try:
            if not recording.path.exists() or _digest(recording.path) != recording.digest:
                raise InputError(
                    "the worker finds it changed or missing. It must be complete, and on a "
                    "cluster every worker must see it at the same path"
                )
            files = job(recording.path)
        except InputError as refusal:
            error = str(refusal)
        except MemoryError:
            error = "there is not enough memory for it; split it"
        except Exception as failure:
            error = f"unexpected {type(failure).__name__}: {failure}"
    return _Outcome(files, list(dict.fromkeys(str(each.message) for each in caught)), error)


def _read_record(place: Path) -> dict[str, Any]:
    """Empty if it is missing or damaged, in which case the recording is tracked again."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        record: dict[str, Any] = json.loads((place / RECORD).read_bytes())
        if isinstance(record["source"], str) and all(
            name == Path(name).name for name in record["files"]
        ):
            return record
    return {}


def _source(path: Path, folder: Path) -> str:
    """From the output folder, so that the two can be moved together."""
    try:
        return Path(os.path.relpath(path, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return path.as_posix()


def _names(path: Path) -> list[str]:
    """What its subfolder might be called, shortest first. No other path has the last."""
    parents = path.parent.parts[1:]
    stem = path.stem.strip(". ") or "recording"
    longer = ("-".join((*parents[-depth:], stem)) for depth in range(1, len(parents) + 1))
    unique = f"{stem[:50]}-{hashlib.sha256(os.fsencode(path)).hexdigest()[:12]}"
    names = dict.fromkeys((stem, path.name.replace(".", "-"), *longer, unique))
    return [name for name in names if len(os.fsencode(name)) <= 255]


def _places(paths: Sequence[Path], folder: Path) -> dict[Path, Path]:
    """A recording keeps the subfolder that it had, and never takes another's."""
    owners = {
        record["source"]: found.parent
        for found in sorted(folder.glob(f"*/{RECORD}"))
        if (record := _read_record(found.parent))
    }
    # Some file systems ignore case.
    claims = Counter(name.casefold() for path in paths for name in _names(path))
    claims.update(place.name.casefold() for place in owners.values())
    places = {}
    for path in paths:
        *plain, unique = _names(path)
        free = (n for n in plain if claims[n.casefold()] == 1 and not (folder / n).is_file())
        places[path] = owners.get(_source(path, folder)) or folder / next(free, unique)
    return places


def _is_finished(place: Path, wanted: dict[str, Any]) -> bool:
    record = _read_record(place)
    return wanted.items() <= record.items() and all(
        (place / name).is_file() for name in record["files"]
    )


def _keep(
    place: Path, files: dict[str, bytes], record: dict[str, Any], inputs: Sequence[PathLike | None]
) -> None:
    stale = [place / name for name in _read_record(place).get("files", ()) if name not in files]
    files = files | {RECORD: json.dumps(record | {"files": list(files)}, indent=1).encode()}
    write_all({place / name: content for name, content in files.items()}, inputs, remove=stale)


def track_many(
    files: Sequence[Path],
    folder: Path,
    job: Job,
    settings_key: str | bytes,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    inputs: Iterable[PathLike | None] = (),
) -> dict[Path, Path]:
    """Writes what `job` gives for each file to a subfolder of `folder`, and returns the subfolders.

    `job` must pickle, and gets an absolute path. `settings_key` holds all else that its results
    depend on. `inputs` are further files that must not be overwritten. A file that fails is
    reported at once, and raises InputError when the others are done.
    """
    if os.path.exists(folder) and not os.path.isdir(folder):
        raise InputError(f"cannot write in {folder}: a file is in the way; choose another with -o")
    given = {Path(os.path.realpath(file.parent), file.name): file for file in files}
    places = _places(list(given), folder)
    key = settings_key if isinstance(settings_key, bytes) else settings_key.encode()
    protected = [*given, *inputs]
    failed: list[Path] = []

    def tell(kind: str, path: Path, text: str) -> None:
        complain(kind, f"{given[path]}: {text.removeprefix(f'{path}: ')}")

    def fail(path: Path, text: str) -> None:
        tell("error", path, text)
        failed.append(given[path])

    def record(recording: _Recording) -> dict[str, Any]:
        return {
            "version": _RECORD_VERSION,
            "fatrack": VERSION,
            "source": _source(recording.path, folder),
            "sha256": recording.digest,
            "settings": hashlib.sha256(key).hexdigest(),
        }

    left = []
    for path in given:
        try:
            recording = _Recording(path, _digest(path))
        except InputError as error:
            fail(path, str(error))
            continue
        if not _is_finished(places[path], record(recording)):
            left.append(recording)
    if skipped := len(given) - len(left) - len(failed):
        say(f"{skipped} of {len(given)} recordings were already tracked in {folder}")

    work = run_tasks(partial(_attempt, job), left, workers, scheduler)
    lost = _Outcome({}, [], "its worker died, perhaps for lack of memory; split it")
    try:
        with progress_bar("Tracking") as progress, closing(work):
            progress(0, len(left))
            for done, (recording, outcome) in enumerate(work, 1):
                path, (results, remarks, reason) = recording.path, outcome or lost
                for remark in remarks:
                    tell("warning", path, remark)
                try:
                    if reason is not None:
                        raise InputError(reason)
                    _keep(places[path], results, record(recording), protected)
                except InputError as error:
                    fail(path, str(error))
                else:
                    say(f"{given[path]}: wrote {places[path]}")
                progress(done, len(left))
    except KeyboardInterrupt:
        say("Interrupted. The same command resumes from here.", aside=True)
        raise
    if failed:
        names = ", ".join(map(str, failed[:_MOST_NAMED])) + ", ..." * (len(failed) > _MOST_NAMED)
        raise InputError(
            f"{len(failed)} of {len(given)} recordings failed, for the reasons above: {names}. "
            "The same command tries only those again"
        )
    return {given[path]: place for path, place in places.items()}
