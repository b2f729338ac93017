"""Many recordings, and the engines that run them."""

import asyncio
import logging
import multiprocessing
import os
import signal
import subprocess
import sys
import time
import warnings
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest

import fatrack
from fatrack import InputError, TrackingWarning
from fatrack.cli.batch import track_many
from fatrack.simulation import cluster, engines

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses fork and signals")


def shout(path):
    """A job that does what its file says."""
    word = path.read_text()
    with (path.parent / "calls").open("a") as calls:
        calls.write(f"{word}\n")
    if word == "bad":
        raise InputError(f"{path}: it is bad")
    if word == "fatal":
        os.kill(os.getpid(), signal.SIGKILL)
    if word == "odd":
        warnings.warn("it is odd", TrackingWarning, stacklevel=1)
    return {f"{word}.txt": word.upper().encode() * (1 // (word != "bug"))}


@pytest.fixture
def recordings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(words):
        for name, word in words.items():
            Path(name).parent.mkdir(exist_ok=True)
            Path(name).write_text(word)
        return list(map(Path, words))

    return write


def results():
    return sorted(path.relative_to("out").as_posix() for path in Path("out").rglob("*.txt"))


def test_bad_recordings_lose_no_others(recordings, capsys):
    files = recordings({f"{word}.csv": word for word in ("a", "bad", "fatal", "bug", "odd", "z")})
    with pytest.raises(InputError, match="4 of 7 recordings failed"):
        track_many([Path("gone.csv"), *files], Path("out"), shout, "", workers=2)
    assert results() == ["a/a.txt", "odd/odd.txt", "z/z.txt"]
    said = capsys.readouterr().err
    for line in (
        "error: gone.csv: cannot read it",
        "error: bad.csv: it is bad",
        "error: fatal.csv: its worker died",
        "error: bug.csv: unexpected ZeroDivisionError",
        "warning: odd.csv: it is odd",
    ):
        assert line in said


def test_only_what_changed_is_tracked_again(recordings):
    files = recordings({"a.csv": "a", "b.csv": "b", "c.csv": "c"})

    def tracked(key):
        Path("calls").write_text("")
        track_many(files, Path("out"), shout, key, workers=1)
        return Path("calls").read_text().split()

    assert (tracked("one"), tracked("one")) == (["a", "b", "c"], [])
    recordings({"a.csv": "d"})
    Path("out/b/b.txt").unlink()
    assert tracked("one") == ["d", "b"]
    assert results() == ["a/d.txt", "b/b.txt", "c/c.txt"]
    Path("out/c/recording.json").write_text("[")
    assert (tracked("one"), tracked("two")) == (["c"], ["d", "b", "c"])


def test_recordings_of_one_name_never_share_a_folder(recordings):
    first = recordings({"mon/run.csv": "a"})
    track_many(first, Path("out"), shout, "", workers=1)
    later = recordings({"tue/run.csv": "b", "wed/RUN.csv": "c", "wed/run.mat": "d"})
    track_many(later[:1], Path("out"), shout, "", workers=1)
    places = track_many(first + later + later, Path("out"), shout, "", workers=1)
    assert places[first[0]] == Path("out/run")
    assert len({place.name.casefold() for place in places.values()}) == len(results()) == 4
    for file, place in places.items():
        assert (place / f"{file.read_text()}.txt").exists()


def test_closing_abandons_running_and_waiting_tasks():
    work = engines.run_tasks(time.sleep, [0] + [10**6] * 9, 2, None)
    assert next(work)[0] == 0
    workers = multiprocessing.active_children()
    work.close()
    assert len(workers) >= 2
    assert len(set(workers) - set(multiprocessing.active_children())) == 2


def test_workers_end_with_a_parent_that_is_killed():
    code = """if True:
        import os, time
        from fatrack.simulation.engines import run_tasks
        for _ in run_tasks(time.sleep, [0, 100, 100], 2, None):
            os.kill(os.getpid(), 9)
    """
    # This returns once every process that holds the pipe has gone.
    done = subprocess.run([sys.executable, "-c", code], stdout=subprocess.PIPE, timeout=60)
    assert done.returncode == -signal.SIGKILL


def test_a_script_needs_no_main_guard_where_workers_are_spawned(tmp_path):
    (tmp_path / "script.py").write_text(
        "import types\nfrom fatrack.simulation import engines\n"
        "engines.sys = types.SimpleNamespace(platform='darwin')\n"
        "print(sorted(engines.run_tasks(abs, [-1, -2], 2, None)))"
    )
    done = subprocess.run(
        [sys.executable, tmp_path / "script.py"], capture_output=True, text=True, timeout=100
    )
    assert (done.stdout, done.stderr) == ("[(-2, 2), (-1, 1)]\n", "")


def test_windows_gets_at_most_61_workers(monkeypatch):
    monkeypatch.setattr(engines, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(engines, "worker_pool", lambda _, count, fork: sys.exit(f"{count} {fork}"))
    with pytest.raises(SystemExit, match="61 False"):
        next(engines.run_tasks(abs, range(99), 64, None))


NODE = """
import asyncio, sys, distributed
{prelude}
async def main():
    where = dict(host="127.0.0.1", dashboard=False, dashboard_address="127.0.0.1:0")
    async with distributed.{node}**where) as node:
        print(node.address, flush=True)
        await asyncio.sleep(200)
asyncio.run(main())
"""


@contextmanager
def node(kind, prelude):
    command = [sys.executable, "-c", NODE.format(node=kind, prelude=prelude)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            process.address = process.stdout.readline().strip()
            yield process
        finally:
            process.kill()


def test_a_cluster_from_start_to_loss(recordings, monkeypatch, caplog):
    import distributed

    with ExitStack() as nodes:
        scheduler = nodes.enter_context(node("Scheduler(port=0, ", "sys.modules['fatrack'] = None"))
        address = scheduler.address
        tests = f"sys.path.append({str(Path(__file__).parent)!r})"
        nodes.enter_context(node(f"Worker({address!r}, nthreads=1, ", tests))
        files = recordings({"a.csv": "a", "bad.csv": "bad"})
        with pytest.raises(InputError, match="1 of 2 recordings failed"):
            track_many(files, Path("out"), shout, "", scheduler=address)
        assert results() == ["a/a.txt"]

        with monkeypatch.context() as patch:
            patch.setattr(fatrack, "__version__", "9.9")
            with pytest.raises(InputError, match=r"has fatrack 0\..*this is fatrack 9\.9"):
                list(engines.run_tasks(abs, [1], None, address))

        with distributed.Client(address, set_as_default=False) as client:
            (worker,) = client.run(os.getpid).values()
        work = engines.run_tasks(time.sleep, [0, 100], None, address)
        next(work)
        os.kill(worker, signal.SIGKILL)
        monkeypatch.setattr(cluster, "_WORKER_SECONDS", 1.5)
        with pytest.raises(InputError, match="has had no worker"), pytest.warns(TrackingWarning):
            next(work)

        monkeypatch.setattr(cluster, "_WORKER_SECONDS", 60)
        monkeypatch.setattr(logging.getLogger("distributed.client"), "handlers", [caplog.handler])
        monkeypatch.setattr(
            cluster, "warnings", SimpleNamespace(warn=lambda *_, **__: scheduler.kill())
        )
        with pytest.raises(InputError, match="was lost"):
            list(engines.run_tasks(abs, [1], None, address))
        assert "Traceback" not in caplog.text


def test_a_send_that_meets_the_lost_scheduler_logs_no_traceback(monkeypatch, caplog):
    from distributed.batched import BatchedSend
    from distributed.comm.core import CommClosedError

    async def write(*_, **__):
        raise CommClosedError

    async def send():
        stream = BatchedSend(interval=0)
        stream.start(SimpleNamespace(write=write, closed=lambda: False, abort=lambda: None))
        stream.send("task")
        while not stream.stopped.is_set():
            await asyncio.sleep(0.001)

    monkeypatch.setattr(logging.getLogger("distributed.batched"), "handlers", [caplog.handler])
    with cluster._no_traceback_on_loss():
        asyncio.run(send())
    assert "Traceback" not in caplog.text
    asyncio.run(send())
    assert "Traceback" in caplog.text
