"""The README's table, from those of docs/results.md, and its picture, from FATRACK_DATA."""

import os
from pathlib import Path

import profile_scenes
from profiles import FIRST_SEED
from tables import ROOT, publish, published

import fatrack
from fatrack.analysis.drawing import new_figure
from fatrack.analysis.scene import colour_of, draw_scene
from fatrack.tracking.ghosts import find_ghosts

_RATES = {
    "a seated person, Acconeer": "breathing, 60 GHz",
    "a vibrating surface": "a vibrating surface, 60 GHz",
    "flowing water": "flowing water, 60 GHz",
}


def table() -> None:
    *plain, ours, _ = published("real echoes")
    rows = [
        (name, "time on its own track", max((row[key] for row in plain), key=_share), ours[key])
        for key, name in (
            ("two walkers cross", "two walkers who cross, UWB profiles"),
            ("−3 dB", "a walker at −3 dB, UWB profiles"),
            ("−6 dB", "a seated person at −6 dB, 60 GHz profiles"),
        )
    ]
    walks = published("real walks")[-1]
    figures = (walks[key].split()[0] for key in ("textbook", "no settings"))
    rows.append(("three walkers, point clouds", "IDF1", *figures))
    rows += [
        (row["recording"], row["measure"], row["textbook"], row["no settings"])
        for row in published("real scenes")
    ]
    rows += [
        (name, f"reference: {row['reference']}", row["the textbook"], row["fatrack"].split(";")[0])
        for row in published("real rates")
        if (name := _RATES.get(row["recording"]))
    ]
    publish("front page", ["real recording", "measure", "textbook", "fatrack, no settings"], rows)


def _share(cell: str) -> float:
    return float(cell.rstrip("%"))


def picture() -> None:
    """The first of the benchmark's crossings."""
    case = profile_scenes.crossing(Path(os.environ["FATRACK_DATA"]), FIRST_SEED)
    tracks = fatrack.track(case.profiles)
    figure = new_figure(11, 4.4)
    panels = figure.subplot_mosaic("s0;s1", width_ratios=[3, 2], sharex=True)
    ghosts = dict.fromkeys(find_ghosts(tracks), "ghost")
    draw_scene(panels["s"], tracks, None, roles=ghosts)
    panels["s"].set_title("The echoes, and their tracks")
    bodies = sorted((own for own in tracks if own.id not in ghosts), key=lambda own: -own.distance)
    for name, track in zip("01", bodies, strict=False):
        spectrogram = track.spectrogram()
        level, axes = spectrogram.decibels, panels[name]
        axes.pcolormesh(*spectrogram[:2], level, cmap="Greys", vmin=level.max() - 30)
        axes.plot(track.time, track.doppler, ".", ms=2, color=colour_of(track))
        axes.set(title=f"Track {track.id}'s own spectrogram", ylabel="Doppler (Hz)")
    panels["1"].set_xlabel("time (s)")
    figure.savefig(ROOT / "docs/images/crossing.png", dpi=100)


if __name__ == "__main__":
    table()
    picture()
