"""Runs a page's examples. Its blocks share a namespace and a folder.

A TOML block is written to the file that its first line names.
"""

import os
import re
import subprocess
import sys
from pathlib import Path


def run_examples(text, folder, monkeypatch):
    monkeypatch.chdir(folder)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    namespace, blocks = {}, re.findall(r"```(\w*)\n(.*?)```", text, re.DOTALL)
    assert blocks
    for language, code in blocks:
        assert language in ("python", "toml", "sh")
        if language == "python":
            exec(code, namespace)
        elif language == "toml":
            Path(code.split()[1]).write_text(code)
        elif not code.startswith("make"):  # which is how these tests were started
            subprocess.run(["bash", "-euo", "pipefail", "-c", code], check=True)
