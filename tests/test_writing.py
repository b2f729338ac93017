"""Replacing earlier results."""

import csv
import io
import itertools
import os
import signal
import stat
import sys

import pandas as pd
import pytest

from fatrack import InputError
from fatrack._files import write_all
from fatrack.formats.results import csv_bytes


def content(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.skipif(sys.platform == "win32", reason="uses modes and links")
def test_a_file_keeps_its_mode_and_a_link_its_target(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.write_bytes(b"old")
    real.chmod(0o640)
    link.symlink_to("real")
    write_all({link: b"new"})
    assert link.is_symlink()
    assert stat.S_IMODE(real.stat().st_mode) == 0o640
    with pytest.raises(InputError, match="another of the results"):
        write_all({link: b"one", real: b"other"})
    assert content(tmp_path) == {"real": b"new", "link": b"new"}
    real.unlink()
    real.symlink_to("link")
    with pytest.raises(InputError, match="cannot write"):
        write_all({link: b"in a loop"})


def test_a_read_only_file_stays(tmp_path, monkeypatch):
    (tmp_path / "a").write_bytes(b"old")
    monkeypatch.setattr(os, "access", lambda *_: False)  # root may write anything
    with pytest.raises(InputError, match="read-only"):
        write_all({tmp_path / "b": b"new", tmp_path / "a": b"new"})
    assert content(tmp_path) == {"a": b"old"}


@pytest.mark.parametrize("failing", range(6))
def test_whichever_move_fails_the_old_set_is_whole(tmp_path, monkeypatch, failing):
    old = dict.fromkeys("abd", b"old")
    write_all({tmp_path / name: old[name] for name in old})
    calls, replace = itertools.count(), os.replace

    def move(source, target):
        # A kill at this point would not mix the sets either.
        assert len({data for name, data in content(tmp_path).items() if name[0] != "."}) <= 1
        if next(calls) == failing:
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", move)
    new = {tmp_path / name: b"new" for name in "abc"}
    with pytest.raises(InputError, match="Access is denied"):
        write_all(new, remove=[tmp_path / "d"])
    assert content(tmp_path) == old
    write_all(new, remove=[tmp_path / "d"])
    assert content(tmp_path) == dict.fromkeys("abc", b"new")


def test_a_host_programs_signal_handler_is_left_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(signal, "getsignal", lambda _: None)
    monkeypatch.delattr(signal, "signal")
    write_all({tmp_path / "a": b"new"})
    monkeypatch.undo()
    assert content(tmp_path) == {"a": b"new"}


@pytest.mark.parametrize("separator", ",;\t")
def test_no_cell_is_a_formula_however_a_spreadsheet_splits_them(separator):
    labels = ["=1", "a;=1+1;", "a\t@b", "a\n+1", 'a;"=1"', "a; =1", "\r-1", "a,=1", "\t\n=1"]
    text = csv_bytes(pd.DataFrame({"time": 0, "label": labels})).decode()
    cells = [
        cell
        for row in csv.reader(io.StringIO(text, newline=""), delimiter=separator)
        for cell in row
    ]
    assert not [cell for cell in cells if cell.startswith(tuple("+-@")) or cell.lstrip()[:1] == "="]
    assert csv_bytes(pd.DataFrame({"label": ["a-b; c=d"]})) == b"label\r\na-b; c=d\r\n"
