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


def sections(page):
    """Each heading's text, the heading included. What stands above the first goes by ""."""
    top, *rest = re.sub(r"(?s)```.*?```", "", TEXT[page]).split("\n## ")
    return {"": top} | {part.partition("\n")[0]: part for part in rest}


def code_in(text):
    """The word that each piece of code starts with."""
    return {re.match(r"[-\w]*", code)[0] for code in re.findall(r"`([^`]+)`", text)}


def entries(text):
    """The names that have a row of their own in a table."""
    return code_in(" ".join(re.findall(r"(?m)^\| (.*?) \| \S", text)))


def test_each_public_name_has_an_entry():
    page = sections("api.md")
    text = "".join(page.values())
    for name in fatrack.__all__:
        # A class that is only returned or raised needs no row, but its fields or a sentence.
        is_class = isinstance(getattr(fatrack, name), type)
        is_described = name in code_in(re.sub(r"(?m)^\|.*", "", text)) or f"`{name}(" in text
        assert name in entries(text) or (is_class and is_described), name
    assert {field.name for field in dataclasses.fields(fatrack.Config)} - {"motion", "sensor"} <= (
        entries(page["Config"])
    )


def test_each_flag_is_described_with_its_command():
    page = sections("commands.md")
    reading = entries(sections("files.md")["Ambiguous files"])
    for name, command in typer.main.get_command(app).commands.items():
        own = [text for heading, text in page.items() if name in re.split(r"\W+", heading)]
        assert own, name
        for parameter in command.params:
            is_shared = getattr(parameter, "rich_help_panel", None) == "Reading the file"
            described = reading if is_shared else code_in("".join([page[""], *own]))
            flags = {flag for flag in parameter.opts if flag.startswith("--")}
            assert flags <= described, name
