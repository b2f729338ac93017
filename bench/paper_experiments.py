"""Runs `fatrack study paper`, and sets its results beside those that Zheng and Wang report."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
from tables import ROOT, publish

_PICTURES = ("over_time.png", "snr.png", "dual.png", "admm.png")
_PLAIN, _AIDED = "nn-jpdaf", "fa-nn-jpdaf"


def experiments() -> None:
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(
            [sys.executable, "-m", "fatrack", "study", "paper", "-o", folder], check=True
        )
        table = pd.read_csv(Path(folder, "snr.csv")).set_index(["snr_db", "method"])
        for name in _PICTURES:
            shutil.copy(Path(folder, name), ROOT / "docs/images")

    def gain(snr_db: int, method: str = _AIDED) -> str:
        kept = table.loc[snr_db, "continuity"]
        return f"{100 * (kept[method] - kept[_PLAIN]):.1f}"

    rmse = table.loc[10, "rmse"]
    columns = {
        "0 dB": ("small", gain(0)),
        "10 dB": ("6.8", gain(10)),
        "20 dB": ("11.5", gain(20)),
        "20 dB, A = 1": ("8.7", gain(20, f"{_AIDED}:overlap=1")),
        "augmented state, 10 dB": ("almost none", gain(10, "augmented-nn-jpdaf")),
        "fall in position RMSE, 10 dB": ("3.0%", f"{1 - rmse[_AIDED] / rmse[_PLAIN]:.1%}"),
    }
    rows = zip(("the paper", "fatrack"), *columns.values(), strict=True)
    publish("paper experiments", ["gain", *columns], rows)
