"""Writes measured tables into the manual, each between the two comments that bear its name."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def publish(name: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    lines = [header, ["---"] * len(header), *rows]
    table = "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
    print(table, flush=True)
    opening = f"<!-- table: {name} -->\n"
    place = re.compile(rf"(?<={opening}).*?(?=<!-- end -->)", re.DOTALL)
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        if opening in (text := page.read_text(encoding="utf-8")):
            page.write_text(place.sub(lambda _: table, text, count=1), encoding="utf-8")


def published(name: str) -> list[dict[str, str]]:
    """A table's rows, by its headings."""
    text = (ROOT / "docs/results.md").read_text(encoding="utf-8")
    table = text.partition(f"<!-- table: {name} -->\n")[2].partition("<!-- end -->")[0]
    header, _, *rows = (line[2:-2].split(" | ") for line in table.splitlines())
    return [dict(zip(header, row, strict=True)) for row in rows]
