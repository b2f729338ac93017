"""Monte Carlo studies: all methods on the same random scenes."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from fatrack._arrays import RealArray, check_type
from fatrack._files import PathLike, as_path
from fatrack.analysis.metrics import MEASURES, Measure
from fatrack.errors import InputError
from fatrack.simulation import engines
from fatrack.simulation.journal import Journal
from fatrack.simulation.library import load_scene
from fatrack.simulation.plan import LIMIT, Block, Outcome, Plan
from fatrack.simulation.scene import Scene

DEFAULT_METHODS = ("nn-jpdaf", "fa-nn-jpdaf", "jpda", "fa-jpda", LIMIT)


def interval(totals: RealArray, measure: Measure) -> tuple[float, float, float]:
    """A pooled measure and its 95% interval, from each run's sum and count.

    The run is the unit, since the tracks of one run fail together.
    """
    sums, counts = totals.T
    if not counts.sum():
        return np.nan, np.nan, np.nan
    runs = len(sums)
    mean = sums.sum() / counts.sum()
    reach = np.nan
    if runs > 1:
        reach = (
            stdtrit(runs - 1, 0.975)
            * np.std(sums - mean * counts, ddof=1)
            * np.sqrt(runs)
            / counts.sum()
        )
    values = np.clip([mean, mean - reach, mean + reach], 0, 1 if measure.is_share else np.inf)
    mean, low, high = np.sqrt(values) if measure.is_root else values
    return float(mean), float(low), float(high)


@dataclass(frozen=True, eq=False, repr=False)
class StudyResult:
    table: pd.DataFrame
    """A row for each swept value and method: each measure, with `_low` and `_high` beside it."""
    over_time: pd.DataFrame
    """Continuity, and the RMSE of the tracks not yet lost, at each scan."""
    parameter: str | None

    def __repr__(self) -> str:
        return f"StudyResult({len(self.table)} rows of {self.table['runs'].iloc[0]} runs)"


def _summarise(plan: Plan, outcomes: dict[Block, Outcome]) -> StudyResult:
    rows, curves = [], []
    for index, value in enumerate(plan.values):
        # In a fixed order, so that the sums do not depend on who finished first.
        own = [outcomes[block] for block in plan.blocks() if block.value == index]
        totals = np.concatenate([outcome.totals for outcome in own])
        over_time = np.sum([outcome.over_time for outcome in own], axis=0)
        time = np.arange(over_time.shape[1]) * plan.setting(index)[0].scan_period
        for column, method in enumerate(plan.methods):
            key = {"method": method} | ({plan.parameter: value} if plan.parameter else {})
            row: dict[str, Any] = key | {"runs": plan.runs}
            for place, (name, measure) in enumerate(MEASURES.items()):
                row |= zip(
                    (name, f"{name}_low", f"{name}_high"),
                    interval(totals[:, column, place], measure),
                    strict=True,
                )
            rows.append(row)
            targets, kept, squared = over_time[column].T
            with np.errstate(invalid="ignore"):
                curve = {
                    "time": time,
                    "continuity": kept / targets,
                    "rmse": np.sqrt(squared / kept),
                }
            curves.append(pd.DataFrame(key | curve))
    return StudyResult(pd.DataFrame(rows), pd.concat(curves, ignore_index=True), plan.parameter)


def study(
    scene: Scene | PathLike,
    methods: Sequence[str] = DEFAULT_METHODS,
    *,
    sweep: tuple[str, Iterable[Any]] | None = None,
    runs: int = 200,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    folder: PathLike | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> StudyResult:
    """Score each method over `runs` random draws of a scene.

    `sweep` is a field of the scene or of `Config`, and its values: ("snr_db", [0, 10]). The method
    "limit" is a Kalman filter told the true association. The work goes to `workers` processes (all
    cores by default) or to the Dask `scheduler`, with the same numbers. With a `folder`, finished
    work is kept there, and the same call resumes it. `progress` gets the runs done, and in all.

        study("paper", ["jpda", "fa-jpda"], sweep=("snr_db", [0, 10]), runs=100).table
    """
    check_type(methods, "methods", list, tuple)
    try:
        parameter, values = (None, [None]) if sweep is None else sweep
        plain = tuple(value.item() if isinstance(value, np.generic) else value for value in values)
    except (TypeError, ValueError):
        raise InputError(f"sweep is {sweep!r}; it must be a name and a list of values") from None
    plan = Plan(
        scene if isinstance(scene, Scene) else load_scene(scene),
        tuple(methods),
        parameter,
        plain,
        runs,
        seed,
    )
    journal = None if folder is None else Journal(as_path(folder), plan)
    outcomes = {
        block: found for block in plan.blocks() if journal and (found := journal.read(block))
    }
    left = [block for block in plan.blocks() if block not in outcomes]

    def report() -> None:
        if progress is not None:
            progress(sum(len(outcome.totals) for outcome in outcomes.values()), runs * len(plain))

    report()
    with closing(engines.run_blocks(plan, left, workers, scheduler)) as work:
        for block, outcome in work:
            if outcome is None:
                raise InputError(
                    f"the runs from {block.first_run} on killed their worker, perhaps for lack "
                    "of memory; make the scene smaller, or give the workers more"
                )
            outcomes[block] = outcome
            if journal is not None:
                journal.write(block, outcome)
            report()
    return _summarise(plan, outcomes)
