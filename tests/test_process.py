"""Signals, forks, imports and allocations, each in a process of its own."""

import os
import shutil
import subprocess
import sys
import textwrap
import zipfile

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses fork and LD_PRELOAD")


def run(code, **environment):
    script = "import os, signal, sys, numpy as np, fatrack\n" + textwrap.dedent(code)
    # The timeout only turns a hang into a failure.
    return subprocess.run(
        [sys.executable, "-c", script],
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        text=True,
        timeout=200,
        check=True,
    ).stdout.strip()


def test_importing_loads_numpy_alone():
    assert (
        run("print({'scipy', 'pandas', 'matplotlib', 'typer', 'rich'} & set(sys.modules))")
        == "set()"
    )


@pytest.mark.parametrize(
    "call",
    [
        "fatrack.solve(z[:100], 1, 1, solver='admm', tol=0, max_iterations=10**9)",
        "fatrack.solve(z, 1e-3, 9, tol=0, max_iterations=10**9)",
        "fatrack.solve_many(z.reshape(40, 100), 1, 1, solver='admm', "
        "tol=0, max_iterations=10**9, threads=2)",
    ],
)
def test_ctrl_c_stops_a_call_that_would_never_end(call):
    printed = run(
        f"""
        z = np.random.default_rng(0).normal(size=4000)
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        signal.setitimer(signal.ITIMER_REAL, 0.3)
        try:
            {call}
        except KeyboardInterrupt:
            print(fatrack.solve(z[:16], 1, 1).converged)
        """
    )
    assert printed == "True"


def test_exiting_while_daemon_threads_are_in_the_core():
    """One keeps coming out of a short call, and the other looks for Ctrl-C in an endless one."""
    printed = run(
        """
        import threading, time
        z = np.random.default_rng(0).normal(size=(40, 100))
        def work(iterations):
            while True:
                fatrack.solve_many(
                    z, 1, 1, solver="admm", tol=0, max_iterations=iterations, threads=2
                )
        class SlowExit:
            def __del__(self, sleep=time.sleep, write=os.write):
                sleep(0.5)
                write(1, b"ended")
        sys.slow_exit = SlowExit()
        for iterations in (1, 10**9):
            threading.Thread(target=work, args=(iterations,), daemon=True).start()
        time.sleep(0.3)
        """
    )
    assert printed == "ended"


def test_a_notebooks_backend_does_not_stop_a_command(tmp_path):
    run(
        f"""
        from fatrack.cli import main
        sys.argv = ["fatrack", "simulate", "-o", {str(tmp_path)!r}]
        main()
        """,
        MPLBACKEND="inline",
    )
    assert (tmp_path / "scene.png").exists()


def test_forking_after_a_threaded_call():
    printed = run(
        """
        rows = np.random.default_rng(0).normal(size=(64, 32))
        expected = fatrack.solve_many(rows, 9, 9, threads=2)[-1].objective
        if not (child := os.fork()):
            os._exit(7 * (fatrack.solve_many(rows, 9, 9, threads=2)[-1].objective == expected))
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
        """
    )
    assert printed == "7"


@pytest.mark.skipif(
    "FATRACK_SANITIZED" in os.environ or not shutil.which("cc"), reason="needs its own malloc"
)
@pytest.mark.parametrize("solver", ["newton", "admm"])
def test_a_warm_solver_allocates_nothing_while_iterating(tmp_path, solver):
    counter = (
        "long count; void *__libc_malloc(unsigned long);\nvoid *malloc(unsigned "
        "long n) { ++count; return __libc_malloc(n); }"
    )
    library = tmp_path / "counter.so"
    subprocess.run(
        ["cc", "-shared", "-fPIC", "-xc", "-", "-o", library], input=counter, text=True, check=True
    )
    printed = run(
        f"""
        import ctypes
        count = ctypes.c_long.in_dll(ctypes.CDLL("{library}"), "count")
        z = np.exp(1j * np.arange(32)) + 0.3 * np.random.default_rng(0).normal(size=32)
        def allocations(iterations):
            before = count.value
            found = fatrack.solve(z, 2, 1, solver="{solver}", tol=0, max_iterations=iterations)
            return found.iterations, count.value - before
        allocations(900), allocations(300)
        print(*allocations(300), *allocations(900))
        """,
        LD_PRELOAD=str(library),
    )
    few, first, many, second = map(int, printed.split())
    assert (few, many) == (300, 900)
    assert 0 < first == second


@pytest.mark.skipif("FATRACK_SANITIZED" in os.environ, reason="the sanitizer reserves terabytes")
def test_past_a_limit_the_refusal_needs_little_memory(tmp_path):
    """Each of these would take gigabytes. The process may grow by 200 MB."""
    with (
        zipfile.ZipFile(
            tmp_path / "huge.npz", "w", zipfile.ZIP_DEFLATED, compresslevel=1
        ) as archive,
        archive.open("time.npy", "w") as member,
    ):
        for _ in range(1025):
            member.write(bytes(2**20))
    (tmp_path / "gap.csv").write_text("time,i,q\n0,1,1\n1,1,1\n2,1,1\n1e9,1,1\n")
    (tmp_path / "sparse.csv").write_text("time,x" + ",n" * 900 + "\n" + "1\n" * 10**6)
    printed = run(
        f"""
        import resource, fatrack.formats.detections, fatrack.formats.series
        from dataclasses import replace
        os.chdir({str(tmp_path)!r})
        config = fatrack.Config(fatrack.ConstantVelocity(1), fatrack.Cartesian(1), scan_period=1)
        scene = fatrack.load_scene("paper")
        held = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (held + 200 * 2**20,) * 2)
        for call in (
            lambda: fatrack.solve(np.ones(20_000), 1, 1, solver="admm"),
            lambda: fatrack.solve(np.ones(70_000), 1, 1),
            lambda: replace(config, window=10**9),
            lambda: fatrack.Tracker(config).step(0, np.zeros(100_001)),
            lambda: fatrack.track(fatrack.Detections([0, 1, 1e9], [0, 0, 0]), config),
            lambda: fatrack.track(fatrack.Detections(np.arange(9e3) * 9e4, np.ones(9000)), config),
            lambda: fatrack.simulate(replace(scene, clutter_density=1e6)),
            lambda: fatrack.read_detections("huge.npz"),
            lambda: fatrack.read_detections("sparse.csv"),
            lambda: fatrack.read_series("gap.csv"),
        ):
            try:
                call()
            except fatrack.InputError as error:
                print(error)
        """
    )
    causes = [
        "512",
        "65536",
        "4096",
        "100000",
        "100000",
        "5000000",
        "20000000",
        "1024 MiB",
        "902 columns",
        "10000000",
    ]
    for message, cause in zip(printed.splitlines(), causes, strict=True):
        assert cause in message.replace(",", "")
