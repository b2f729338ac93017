"""The manual: its examples run, its links lead somewhere, and its reference is whole."""

import dataclasses
import re
from pathlib import Path

import pytest
import typer
from manual import run_examples

import fatrack
from fatrack.cli import app

ROOT = Path(__file__).parent.parent
PAGES = {path.name: path for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}
TEXT = {name: path.read_text(encoding="utf-8") for name, path in PAGES.items()}


@pytest.mark.parametrize("page", [name for name in PAGES if "```" in TEXT[name]])
def test_examples(page, tmp_path, monkeypatch):
    run_examples(TEXT[page], tmp_path, monkeypatch)


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", TEXT[page]):
        assert (PAGES[page].parent / target).exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", TEXT[Path(target).name or page].lower())
            assert anchor in [re.sub(r"[^-\w]", "", own.replace(" ", "-")) for own in headings]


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
