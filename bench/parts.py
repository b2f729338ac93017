"""Runs the parts of a benchmark that the command line names, or all of them, on one core."""

import sys
from collections.abc import Callable

from threadpoolctl import threadpool_limits


def run_parts(*parts: Callable[[], None]) -> None:
    named = {part.__name__: part for part in parts}
    if unknown := set(sys.argv[1:]) - set(named):
        raise SystemExit(f"there is no part {unknown.pop()}; choose from {', '.join(named)}")
    with threadpool_limits(1):
        for name in sys.argv[1:] or named:
            named[name]()
