"""Messages, tables and progress bars. Users' text is never read as markup."""

import math
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table
from rich.text import Text

from fatrack._files import PathLike, write_all

_MOST_ROWS = 60


def _printable(text: str) -> str:
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text)


def say(text: str, *, aside: bool = False) -> None:
    print(_printable(text), file=sys.stderr if aside else sys.stdout, flush=True)


def complain(kind: str, text: str) -> None:
    say(f"{kind}: {text}", aside=True)


def say_columns(report: str, *, aside: bool = False) -> None:
    say(f"columns: {report}", aside=aside)


def number(value: object, *, is_share: bool = False) -> str:
    if not isinstance(value, float):
        return str(value)
    if math.isnan(value):
        return "-"
    return f"{value:.1%}" if is_share else f"{value:.3f}" if abs(value) >= 1e4 else f"{value:.4g}"


def show_table(headers: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for index, header in enumerate(headers):
        table.add_column(Text(header), justify="right" if index else "left", overflow="fold")
    for row in rows[:_MOST_ROWS]:
        table.add_row(*(Text(_printable(number(cell))) for cell in row))
    Console(width=None if sys.stdout.isatty() else 200).print(table)
    if len(rows) > _MOST_ROWS:
        say(f"... and {len(rows) - _MOST_ROWS} more")


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """On a terminal only. It draws when told, with no thread of its own, so a study may fork."""
    console = Console(stderr=True)
    with Progress(
        console=console, transient=True, auto_refresh=False, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task(label, total=None)
        bar.refresh()
        yield lambda done, total: bar.update(task, completed=done, total=total, refresh=True)


def write_folder(
    folder: Path,
    files: Mapping[str, bytes],
    inputs: Iterable[PathLike | None] = (),
    *,
    aside: bool = False,
) -> None:
    write_all({folder / name: content for name, content in files.items()}, inputs)
    say(f"wrote {', '.join(files)} in {folder}", aside=aside)
