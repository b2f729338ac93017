"""A study's tables as figures."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from fatrack.analysis.drawing import new_figure
from fatrack.analysis.metrics import MEASURES

_USUAL = (
    "continuity",
    "held",
    "rmse",
    "rmse_all",
    "gospa",
    "identity_switches",
    "right_associations",
    "feature_rmse",
    "vibration_rmse",
)


def draw_measures(
    table: pd.DataFrame, parameter: str | None, names: Sequence[str] = _USUAL
) -> Figure:
    """Each measure with its 95% interval: against the swept parameter, or else method by method."""
    names = [name for name in names if table[name].notna().any()]
    columns = 2 if len(names) == 4 else 3
    rows = -(-len(names) // columns)
    figure = new_figure(4.6 * columns, 3.3 * rows + 0.4)
    for place, name in enumerate(names):
        axes = figure.add_subplot(rows, columns, place + 1)
        for index, (method, own) in enumerate(table.groupby("method", sort=False)):
            reach = [
                (own[name] - own[f"{name}_low"]).clip(lower=0),
                (own[f"{name}_high"] - own[name]).clip(lower=0),
            ]
            if parameter is None:
                axes.errorbar(
                    own[name],
                    [-index],
                    xerr=reach,
                    fmt="o",
                    color=f"C{index}",
                    capsize=3,
                    label=str(method),
                )
            else:
                axes.errorbar(
                    own[parameter],
                    own[name],
                    reach,
                    fmt="o-",
                    ms=3,
                    color=f"C{index}",
                    capsize=2,
                    label=str(method),
                )
        if parameter is None:
            axes.set(yticks=[], ylim=(0.5 - len(table), 0.5))
        else:
            axes.set_xlabel(parameter)
        if MEASURES[name].is_share:
            (axes.xaxis if parameter is None else axes.yaxis).set_major_formatter(
                PercentFormatter(1)
            )
        axes.set_title(MEASURES[name].label, fontsize="medium")
        axes.grid(alpha=0.3)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    return figure


def draw_over_time(curves: pd.DataFrame, parameter: str | None) -> Figure:
    """At the middle one of the swept values."""
    figure = new_figure(10, 4.2)
    continuity, rmse = figure.subplots(1, 2)
    note = ""
    if parameter is not None:
        values = curves[parameter].unique()
        curves = curves[curves[parameter] == values[len(values) // 2]]
        note = f", {parameter} = {values[len(values) // 2]}"
    for method, own in curves.groupby("method", sort=False):
        continuity.plot(own["time"], own["continuity"], label=str(method))
        rmse.plot(own["time"], own["rmse"])
    continuity.yaxis.set_major_formatter(PercentFormatter(1))
    continuity.set(xlabel="time (s)", title=f"continuity{note}")
    rmse.set(xlabel="time (s)", title="RMSE of tracks not yet lost (m)")
    figure.legend(loc="outside upper center", ncols=4)
    return figure
