"""Puts the content, the page's script and Plotly into one file."""

import html
import importlib.util
import json
from dataclasses import dataclass
from pathlib import Path
from string import Template

from fatrack._arrays import check_type
from fatrack._files import PathLike, write_atomically
from fatrack.data.detections import Detections
from fatrack.data.tracks import Tracks
from fatrack.data.truth import Truth
from fatrack.errors import InputError
from fatrack.report.content import report_content

_PARTS = ("page.html", "page.css", "common.js", "labels.js", "scene.js", "detail.js", "main.js")


@dataclass(frozen=True, repr=False)
class Report:
    """A notebook shows it. `save` writes it to a file, which works offline."""

    html: str

    def __repr__(self) -> str:
        return f"Report({len(self.html) / 1e6:.1f} MB of HTML)"

    def save(self, path: PathLike) -> None:
        write_atomically(path, self.html.encode(errors="replace"))

    def _repr_html_(self) -> str:
        style = "width:100%;height:900px;border:0"
        return f'<iframe srcdoc="{html.escape(self.html)}" style="{style}"></iframe>'


def _plotly() -> str:
    """Its script alone: importing the package would take longer than all the rest."""
    package = importlib.util.find_spec("plotly")
    if package is None or package.origin is None:
        raise InputError("the report needs Plotly: pip install plotly")
    return (Path(package.origin).parent / "package_data/plotly.min.js").read_text(encoding="utf-8")


def make_report(
    tracks: Tracks, detections: Detections | None, truth: Truth | None, title: str
) -> Report:
    check_type(detections, "detections", Detections, type(None))
    check_type(truth, "truth", Truth, type(None))
    content = json.dumps(
        report_content(tracks, detections, truth, str(title)),
        separators=(",", ":"),
        allow_nan=False,
    )
    page, style, *scripts = (
        (Path(__file__).with_name("web") / name).read_text(encoding="utf-8") for name in _PARTS
    )
    # Without a "<", no text of the user's can end the script that holds it.
    content = content.replace("<", "\\u003c")
    parts = {"content": content, "plotly": _plotly(), "style": style, "script": "".join(scripts)}
    return Report(Template(page).substitute(parts))
