"""Local worker processes that end at once when they are told to, or when their parent dies."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing.connection import Connection, wait
from types import ModuleType
from typing import Any


class _Worker:
    """What a worker process knows. There is one in each."""

    current: "_Worker"

    def __init__(self, work: Callable[[Any], Any], stop: Connection) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
        self.work = work
        # Held between tasks: ending with half a result sent would leave the parent waiting.
        self.sending = threading.Lock()
        self.sending.acquire()
        _Worker.current = self
        threading.Thread(target=self._watch, args=(stop,), daemon=True).start()

    def _watch(self, stop: Connection) -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        wait([stop, parent.sentinel])
        while parent.is_alive() and not self.sending.acquire(timeout=0.1):
            pass
        os._exit(1)


def _start_worker(work: Callable[[Any], Any], stop: Connection) -> None:
    _Worker(work, stop)


def _run(task: Any) -> Any:
    worker = _Worker.current
    worker.sending.release()
    try:
        return worker.work(task)
    finally:
        worker.sending.acquire()


@contextmanager
def _main_hidden() -> Iterator[None]:
    """A spawned worker would run the caller's script again, though it needs nothing from it."""
    main = sys.modules["__main__"]
    sys.modules["__main__"] = ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


@contextmanager
def worker_pool(
    work: Callable[[Any], Any], count: int, *, fork: bool
) -> Iterator[Callable[[Any], "Future[Any]"]]:
    """Gives the function that submits a task. On leaving, unfinished tasks are abandoned."""
    context = multiprocessing.get_context("fork" if fork else "spawn")
    stop, ask_to_stop = multiprocessing.Pipe(duplex=False)
    pool = ProcessPoolExecutor(count, context, _start_worker, (work, stop))

    def submit(task: Any) -> "Future[Any]":
        if fork:
            return pool.submit(_run, task)
        with _main_hidden():  # workers are spawned as tasks come
            return pool.submit(_run, task)

    with stop, ask_to_stop:
        try:
            yield submit
        finally:
            ask_to_stop.send_bytes(b"stop")  # nobody takes it out, so every worker sees it
            pool.shutdown(cancel_futures=True)
