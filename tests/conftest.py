import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("MPLBACKEND", "agg")
# The tests already run on every core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def data():
    if not os.environ.get("FATRACK_DATA"):
        pytest.skip("FATRACK_DATA does not name the folder of real recordings")
    return Path(os.environ["FATRACK_DATA"])


@pytest.fixture
def read(tmp_path):
    """Reads a file of the given text or bytes."""
    import fatrack

    def run(content, reader=fatrack.read_detections, **options):
        (tmp_path / "file").write_bytes(content if isinstance(content, bytes) else content.encode())
        return reader(tmp_path / "file", **options)

    return run


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs the command in an empty folder, checks its exit status, and returns what it printed."""
    from fatrack.cli import main

    monkeypatch.chdir(tmp_path)

    def run(line, *paths, status=0):
        words = line.split()
        monkeypatch.setattr("sys.argv", ["fatrack", words[0], *map(str, paths), *words[1:]])
        with pytest.raises(SystemExit) as stop:
            main()
        printed = capsys.readouterr()
        assert stop.value.code == status, printed.err
        return printed.out + printed.err

    return run
