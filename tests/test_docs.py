"""Runs every example in the manual. A page's blocks share a namespace and a folder.

A TOML block is written to the file that its first line names.
"""

import dataclasses
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import typer

import fatrack
from fatrack.cli import app

ROOT = Path(__file__).parent.parent
PAGES = {path.name: path for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}
TEXT = {name: path.read_text(encoding="utf-8") for name, path in PAGES.items()}


@pytest.mark.parametrize("page", [name for name in PAGES if "```" in TEXT[name]])
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    namespace = {}
    for language, code in re.findall(r"```(\w*)\n(.*?)```", TEXT[page], re.DOTALL):
        assert language in ("python", "toml", "sh")
        if language == "python":
            exec(code, namespace)
        elif language == "toml":
            Path(code.split()[1]).write_text(code)
        elif not code.startswith("make"):  # which is how these tests were started
            subprocess.run(["bash", "-euo", "pipefail", "-c", code], check=True)


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([^)#]+)", TEXT[page]):
        assert (PAGES[page].parent / target).exists()


def test_the_reference_is_complete():
    for name in (*fatrack.__all__, *(field.name for field in dataclasses.fields(fatrack.Config))):
        assert re.search(rf"\b{name}\b", TEXT["api.md"]), name
    for command in typer.main.get_command(app).commands.values():
        for flag in (flag for parameter in command.params for flag in parameter.opts):
            assert not flag.startswith("--") or f"`{flag}" in TEXT["commands.md"] + TEXT["files.md"]
