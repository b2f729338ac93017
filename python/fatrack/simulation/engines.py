"""Runs independent tasks: here, on local processes, or on a Dask cluster."""

import sys
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from typing import TypeVar

from fatrack._arrays import check_count
from fatrack._native import CORES
from fatrack.simulation.cluster import run_on_cluster
from fatrack.simulation.plan import Block, Outcome, Plan, run_block
from fatrack.simulation.pool import worker_pool

Task = TypeVar("Task")
Result = TypeVar("Result")

_MOST_ON_WINDOWS = 61  # it waits for at most 63 handles, and the pool needs two


def run_tasks(
    work: Callable[[Task], Result],
    tasks: Sequence[Task],
    workers: int | None,
    scheduler: str | None,
) -> Generator[tuple[Task, Result | None]]:
    """Each task with its result, as they finish. None is for a task that kills its worker.

    `work` must pickle, and come from a module other than the main script. Closing the generator
    abandons the other tasks.
    """
    count = min(CORES if workers is None else check_count(workers, "workers", 1, 1024), len(tasks))
    if scheduler is not None and tasks:
        yield from run_on_cluster(work, tasks, scheduler)
    elif count <= 1:
        yield from ((task, work(task)) for task in tasks)
    else:
        count = min(count, _MOST_ON_WINDOWS) if sys.platform == "win32" else count
        waiting = deque(tasks)
        while waiting:
            # One death takes the whole pool along, so each task in hand is tried again alone.
            for suspect in (yield from _until_a_worker_dies(work, waiting, count)):
                if (yield from _until_a_worker_dies(work, deque([suspect]), 1)):
                    yield suspect, None


def _until_a_worker_dies(
    work: Callable[[Task], Result], waiting: deque[Task], count: int
) -> Generator[tuple[Task, Result], None, list[Task]]:
    """Takes tasks from `waiting`. Returns those that it took but did not finish."""
    running: dict[Future[Result], Task] = {}
    # Forking is much quicker, but safe only on Linux.
    with worker_pool(work, count, fork=sys.platform == "linux") as submit:
        try:
            while waiting or running:
                while waiting and len(running) < 2 * count:
                    future = submit(waiting[0])
                    running[future] = waiting.popleft()
                # With no timeout, Windows would not let Ctrl-C in.
                for future in wait(running, 0.5, FIRST_COMPLETED).done:
                    result = future.result()
                    yield running.pop(future), result
        except BrokenProcessPool:
            pass
    return list(running.values())


def run_blocks(
    plan: Plan, blocks: Sequence[Block], workers: int | None, scheduler: str | None
) -> Generator[tuple[Block, Outcome | None]]:
    return run_tasks(partial(run_block, plan), blocks, workers, scheduler)
