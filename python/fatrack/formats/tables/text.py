"""Bytes to text: encodings and line ends."""

import codecs
import re
import warnings

from fatrack.errors import InputError, TrackingWarning
from fatrack.formats.tables.options import ReadOptions

HEAD_BYTES = 1_000_000
_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def shape_of(text: str) -> bytes:
    """The same for all texts that differ only in their digits."""
    return text.encode(errors="replace").translate(_ZEROS)


def guess_encoding(start: bytes, options: ReadOptions) -> str:
    if options.encoding is not None:
        try:
            b"a".decode(options.encoding, "ignore")
        except (LookupError, TypeError, ValueError):
            raise InputError(
                f"encoding is {options.encoding!r}, which is no text encoding"
            ) from None
        return options.encoding
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    start = start[:400]
    if start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return "utf-8"


def as_utf8(data: bytes, options: ReadOptions) -> tuple[memoryview, bool]:
    """As `decode`, but lines may still end in CR LF."""
    if data.endswith(b"\0"):
        data = _without_padding(data, options)
    view = memoryview(data)[len(codecs.BOM_UTF8) * data.startswith(codecs.BOM_UTF8) :]
    if guess_encoding(data, options) == "utf-8" and _is_ready(view):
        return view, False
    content, is_guess = decode(data, options)
    return memoryview(content.encode(errors="replace")), is_guess


def warn_cut_short(line: int) -> None:
    warnings.warn(f"line {line} is cut short, and was left out", TrackingWarning, stacklevel=2)


def _without_padding(data: bytes, options: ReadOptions) -> bytes:
    """A logger that sets space aside, or loses power, leaves zero bytes at the end."""
    content = data.rstrip(b"\0")
    # In UTF-16 and UTF-32 the last letter may end in zeros of its own.
    encoding = guess_encoding(content, options)
    width = len("aa".encode(encoding)) - len("a".encode(encoding))
    whole = content.rfind(b"\n") + 1
    if width == 1 and 0 < whole < len(content) < len(data) - 1:  # the writing stopped in a line
        warn_cut_short(content.count(b"\n") + 1)
        return content[:whole]
    return content + bytes(-len(content) % width)


def _is_ready(view: memoryview) -> bool:
    """Whether it can be read as it is. Copying a large file costs as much as parsing it."""
    if bytes(view[-1:]) == b"\x1a" or re.search(rb"\r[^\n]", view[:HEAD_BYTES]):
        return False
    step = 1 << 16
    pieces = (bytes(view[start : start + step]) for start in range(0, len(view), step))
    try:
        return not any(
            "\0" in piece or "\ufeff" in piece for piece in codecs.iterdecode(pieces, "utf-8")
        )
    except UnicodeError:
        return False


def decode(data: bytes, options: ReadOptions) -> tuple[str, bool]:
    """The text, and whether its code page is a guess. Numbers read the same in all of them."""
    encoding = guess_encoding(data, options)
    try:
        return tidy(data.decode(encoding)), False
    except UnicodeError as error:
        if encoding != "utf-8" or options.encoding:
            raise InputError(f"it is not {encoding} text ({error}); name its --encoding") from None
        return tidy(data.decode("cp1252", "replace")), True


def tidy(text: str) -> str:
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"it holds binary data, not text: line {line} has a zero byte")
    if "\r" in text:
        text = text.replace("\r\n", "\n")
        if "\r" in text:  # line ends that were translated twice, or bare CRs
            text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").removesuffix("\x1a")
