"""Runs clang-tidy on our C++, a folder at a time, since parsing the libraries is most of its
work."""

import importlib.metadata
import subprocess
import sys
import sysconfig
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pybind11

ROOT = Path(__file__).resolve().parent.parent


def check(folder: Path) -> int:
    eigen = importlib.metadata.distribution("cmeel-eigen").locate_file(
        "cmeel.prefix/include/eigen3"
    )
    system = [
        f"-isystem{path}" for path in (eigen, pybind11.get_include(), sysconfig.get_path("include"))
    ]
    with tempfile.TemporaryDirectory() as scratch:
        unit = Path(scratch, f"{folder.name}.cpp")
        unit.write_text(
            "".join(f'#include "{path}"  // NOLINT\n' for path in sorted(folder.glob("*.cpp")))
        )
        tidy = [
            Path(sys.executable).with_name("clang-tidy"),
            "--quiet",
            f"--config-file={ROOT / '.clang-tidy'}",
            unit,
        ]
        flags = [
            "-std=c++20",
            "-Wall",
            "-Wextra",
            "-DNDEBUG",
            "-DFATRACK_MODULE=_core",
            f"-I{ROOT / 'cpp'}",
            *system,
        ]
        return subprocess.run([*tidy, "--", *flags]).returncode


if __name__ == "__main__":
    with ThreadPoolExecutor(2) as pool:
        sys.exit(any(list(pool.map(check, sorted((ROOT / "cpp").iterdir())))))
