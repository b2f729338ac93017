"""Runs a study's blocks: here, on local processes, or on a Dask cluster."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Generator
from concurrent.futures import ProcessPoolExecutor, as_completed

from fatrack._arrays import check_count
from fatrack._native import CORES
from fatrack.errors import InputError
from fatrack.simulation.plan import Block, Outcome, Plan, run_block

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 60


def _start_worker(parent: int) -> None:
    """Ctrl-C is the parent's to handle, and a worker must not outlive a parent that was killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def run_locally(
    plan: Plan, blocks: list[Block], workers: int | None
) -> Generator[tuple[Block, Outcome]]:
    count = min(CORES if workers is None else check_count(workers, "workers", 1, 1024), len(blocks))
    if count <= 1:
        yield from ((block, run_block(plan, block)) for block in blocks)
        return
    # Forking, where it is safe, spares a script the need of a __main__ guard.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    pool = ProcessPoolExecutor(count, context, _start_worker, (os.getpid(),))
    try:
        futures = {pool.submit(run_block, plan, block): block for block in blocks}
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def run_on_cluster(
    plan: Plan, blocks: list[Block], address: str
) -> Generator[tuple[Block, Outcome]]:
    """The scheduler hands a lost worker's blocks to the others."""
    try:
        import distributed
    except ImportError:
        raise InputError("a scheduler needs Dask: pip install distributed") from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise InputError(
                f"the scheduler at {address} got no worker in {_WORKER_SECONDS} s"
            ) from None
        futures = {client.submit(run_block, plan, block, pure=False): block for block in blocks}
        for future in distributed.as_completed(list(futures), loop=client.loop):
            yield futures.pop(future), future.result()
