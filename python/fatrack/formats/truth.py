"""Truth, and tracks to be scored, from files."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fatrack._arrays import RealArray
from fatrack._files import PathLike, as_path
from fatrack._tables import build
from fatrack.data.detections import InitialTracks
from fatrack.data.motion import state_names
from fatrack.data.truth import Path, Truth
from fatrack.errors import InputError
from fatrack.formats.detections import position_roles, read_positions
from fatrack.formats.kinds import kind_of, refuse_logs
from fatrack.formats.tables.headers import COVARIANCE_PREFIX
from fatrack.formats.tables.options import ReadOptions
from fatrack.formats.tables.table import Table, naming, read_table
from fatrack.formats.tables.times import read_times


def read_truth(
    path: PathLike, *, report: Callable[[str], object] | None = None, **options: Any
) -> Truth:
    """Read a row for each target and time. The keywords are `read_detections`'s.

    Velocities, `detection`, features, `vibration_hz` and a tracks.csv's covariances are taken too.

        read_truth("gps.csv", columns={"target": "boat"})
    """
    refuse_logs(path, kind_of(as_path(path)), "targets' paths")
    with read_table(path, build(ReadOptions, options, "read_truth")) as table:
        truth = _from_table(table)
    if report is not None:
        report(table.report())
    return truth


def read_tracks(path: PathLike) -> Truth:
    """A tracks.csv, with the vibration from the summary.csv beside it."""
    tracks = read_truth(path)
    summary = as_path(path).with_name("summary.csv")
    if as_path(path).name != "tracks.csv" or not summary.exists():
        return tracks
    with read_table(summary, ReadOptions()) as table:
        found = dict(zip(table.labels("target"), table.reals("vibration_hz"), strict=True))
    return Truth(
        [replace(t, vibration_hz=found.get(str(t.id), math.nan)) for t in tracks], tracks.axes
    )


def read_initial(path: PathLike) -> InitialTracks:
    """Each track's last state in a file with tracks.csv's columns."""
    paths = read_truth(path).paths
    covariances = [found.covariance[-1] for found in paths if found.covariance is not None]
    with naming(path):
        if not covariances or len({found.time[-1] for found in paths}) != 1:
            raise InputError(
                "it needs a row for each target, all at one time, with tracks.csv's cov_ columns"
            )
        return InitialTracks(paths[0].time[-1], [found.mean[-1] for found in paths], covariances)


def _covariances(table: Table, names: list[str]) -> RealArray | None:
    covariance = np.empty((len(table), len(names), len(names)))
    for i, j in zip(*np.triu_indices(len(names)), strict=True):
        header = f"{COVARIANCE_PREFIX}{names[i]}_{names[j]}"
        if header not in table.headers:
            return None
        table.roles[header] = [table.headers.index(header)]
        covariance[:, i, j] = covariance[:, j, i] = table.reals(header)
    return covariance


def _from_table(table: Table) -> Truth:
    time = read_times(table)
    roles = list(position_roles(table))
    if "bearing" in roles:
        raise InputError("it holds range and bearing; truth must be Cartesian, as tracks are")
    axes = len(roles)
    rates = ("vx",) if roles == ["x"] else state_names(axes, 2)[axes:]
    roles += rates if table.has(*rates) else ()
    mean = read_positions(table, roles)
    covariance = _covariances(table, roles)
    feature = table.features()
    detection = (
        np.nan_to_num(table.reals("detection"), nan=-1).clip(-1, 2**53).astype(np.int64)
        if table.has("detection")
        else None
    )
    vibration = (
        table.reals("vibration_hz") if table.has("vibration_hz") else np.full(len(time), np.nan)
    )
    owner = next((role for role in ("target", "label") if table.has(role)), None)
    codes, names = pd.factorize(
        pd.Series(table.labels(owner) if owner else ["0"] * len(time), dtype=object).str.strip()
    )
    is_gap = np.asarray(np.isnan(mean[:, :axes]).all(axis=1))
    for role, values in zip(roles, mean.T, strict=True):
        table.refuse_any(role, np.isnan(values) & ~is_gap, "a state must be whole, or wholly empty")
    order = np.lexsort((time, codes))
    order = order[~is_gap[order]]
    repeated = np.flatnonzero((np.diff(codes[order]) == 0) & (np.diff(time[order]) == 0))
    if table.has("sensor"):  # two that scan at once each leave a state, and the last knows most
        order = np.delete(order, repeated)
    elif len(repeated):
        remedy = "" if owner else ". Name the targets' column with --column target=NAME"
        table.refuse(
            roles[0],
            order[repeated[0] + 1],
            f"that target already has a state at that time{remedy}",
        )

    def pick(values: Any, rows: np.ndarray) -> Any:
        return None if values is None else values[rows]

    paths = [
        Path(
            names[codes[rows[0]]],
            time[rows],
            mean[rows],
            pick(covariance, rows),
            pick(detection, rows),
            pick(feature, rows),
            float(vibration[rows[0]]),
        )
        for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
        if len(rows)
    ]
    # Numbered targets come in the order of their numbers, as initial tracks do.
    if all(str(path.id).isdecimal() for path in paths):
        paths.sort(key=lambda path: (len(str(path.id)), str(path.id)))
    return Truth(paths, axes)
