"""Runs tasks on a Dask cluster. The scheduler sees only bytes, so it needs no fatrack."""

import asyncio
import logging
import pickle
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any, TypeVar

from fatrack.errors import InputError, TrackingWarning

Task = TypeVar("Task")
Result = TypeVar("Result")

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 60
_POLL_SECONDS = 0.05
# Tasks at the scheduler at a time, beyond two for each of the workers' threads.
_BACKLOG = 1000


def _entry_point() -> Callable[..., tuple[str, bytes | None]]:
    """A nested function is sent as code, so it also runs where fatrack is missing or different."""

    def run(release: str = "", payload: bytes = b"") -> tuple[str, bytes | None]:
        """Which fatrack is here and, if it is `release`, the task's result."""
        import hashlib
        from pathlib import Path

        try:
            import fatrack
        except ImportError as error:
            return f"no working fatrack ({error})", None
        # Two checkouts can differ and share a version.
        paths = Path(fatrack.__file__).parent.rglob("*.py")
        sources = sorted(path.read_bytes().replace(b"\r\n", b"\n") for path in paths)
        digest = hashlib.sha256(b"".join(sources)).hexdigest()
        found = f"fatrack {fatrack.__version__} (source {digest[:8]})"
        if found != release:
            return found, None
        work, task = pickle.loads(payload)
        return found, pickle.dumps(work(task))

    return run


class _Roll:
    """Counts the workers' threads, and gives up on a cluster that has none for too long."""

    def __init__(self, client: Any, address: str) -> None:
        self._client = client
        self._address = address
        self._called = -float("inf")
        self._last_seen = time.monotonic()
        self._has_warned = False
        self._threads = 0

    def threads(self) -> int:
        now = time.monotonic()
        if now - self._called < 1:
            return self._threads
        self._called = now
        if self._client.status != "running":
            raise ConnectionError
        self._threads = sum(self._client.nthreads().values())
        if self._threads:
            self._last_seen, self._has_warned = now, False
        elif now - self._last_seen > _WORKER_SECONDS:
            raise InputError(
                f"the scheduler at {self._address} has had no worker for {_WORKER_SECONDS} s. "
                "Start one, and run this again"
            )
        elif not self._has_warned:
            self._has_warned = True
            warnings.warn(
                f"the scheduler at {self._address} has no worker; "
                f"waiting up to {_WORKER_SECONDS} s for one",
                TrackingWarning,
                stacklevel=2,
            )
        return self._threads


@contextmanager
def _no_traceback_on_loss() -> Iterator[None]:
    """Dask logs a traceback from whatever was sending or reconnecting when the link closed."""
    from distributed.comm.core import CommClosedError

    def is_news(record: logging.LogRecord) -> bool:
        error = record.exc_info[1] if record.exc_info else None
        return not isinstance(error, (asyncio.CancelledError, CommClosedError))

    # A logger's filter does not see its children's records.
    names = [
        name for name in list(logging.root.manager.loggerDict) if name.startswith("distributed.")
    ]
    for name in names:
        logging.getLogger(name).addFilter(is_news)
    try:
        yield
    finally:
        for name in names:
            logging.getLogger(name).removeFilter(is_news)


def run_on_cluster(
    work: Callable[[Task], Result], tasks: Sequence[Task], address: str
) -> Generator[tuple[Task, Result | None]]:
    """The scheduler hands a lost worker's tasks to the others. None: the task killed several."""
    try:
        import distributed
    except ImportError:
        raise InputError("a scheduler needs Dask: pip install distributed") from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    run = _entry_point()
    release = run()[0]
    roll, waiting = _Roll(client, address), deque(tasks)
    running: dict[distributed.Future[Any], Task] = {}
    with _no_traceback_on_loss(), client:
        try:
            while waiting or running:
                most = _BACKLOG + 2 * roll.threads()
                while waiting and len(running) < most:
                    payload = pickle.dumps((work, waiting[0]))
                    running[client.submit(run, release, payload, pure=False)] = waiting.popleft()
                time.sleep(_POLL_SECONDS)
                for future in [future for future in running if future.done()]:
                    try:
                        found, result = future.result()
                    except distributed.KilledWorker:
                        yield running.pop(future), None
                        continue
                    if result is None:
                        raise InputError(
                            f"a worker of {address} has {found}, and this is {release}. "
                            "Install the same one on every worker"
                        )
                    yield running.pop(future), pickle.loads(result)
        except (OSError, CancelledError):
            raise InputError(
                f"the scheduler at {address} was lost. Start it, and run this again"
            ) from None
