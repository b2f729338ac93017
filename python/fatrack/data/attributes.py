"""What a detection may carry beside its position and its I/Q. Each is a kind of evidence.

An attribute's name is its keyword, its role in a table, and its name in the core.
"""

import hashlib
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fatrack._arrays import RealArray, as_text, per_row
from fatrack.errors import InputError

MOST_NAMES = 10_000


class Attribute(NamedTuple):
    name: str
    is_text: bool

    def checked(self, values: ArrayLike, count: int) -> np.ndarray:
        """One for each row, with NaN or empty text where there is none. One may serve for all."""
        if not self.is_text:
            return per_row(values, self.name, count)
        cells = np.asarray(values, object)
        if cells.shape not in ((), (count,)):
            raise InputError(f"{self.name} has shape {cells.shape}; it needs {count} names")
        texts = (as_text(cell).strip() for cell in np.broadcast_to(cells, count))
        return np.fromiter(texts, object, count)


ATTRIBUTES = (Attribute("snr_db", is_text=False), Attribute("category", is_text=True))
NAMES = tuple(each.name for each in ATTRIBUTES)
TEXTS = tuple(each.name for each in ATTRIBUTES if each.is_text)


def _code(text: str) -> float:
    """The core has only numbers. A digest, unlike a count, cannot depend on the rows' order."""
    digest = hashlib.blake2b(text.encode(errors="surrogatepass"), digest_size=6).digest()
    return float(int.from_bytes(digest)) if text else np.nan


def encode(
    given: Mapping[str, ArrayLike | None], count: int
) -> tuple[RealArray | None, dict[float, str]]:
    """A column for each attribute, unless none is given; and the text that each code stands for."""
    if unknown := given.keys() - set(NAMES):
        raise TypeError(f"there is no keyword {min(unknown)!r}")
    if all(values is None for values in given.values()):
        return None, {}
    table = np.full((count, len(ATTRIBUTES)), np.nan)
    texts: dict[float, str] = {}
    for column, attribute in zip(table.T, ATTRIBUTES, strict=True):
        if (values := given.get(attribute.name)) is None:
            continue
        own = attribute.checked(values, count)
        if attribute.is_text:
            codes = {text: _code(text) for text in set(own)}
            texts |= {code: text for text, code in codes.items() if text}
        column[:] = [codes[text] for text in own] if attribute.is_text else own
    return table, texts


def with_all_columns(table: RealArray) -> RealArray:
    if table.shape[1:] == (len(ATTRIBUTES),):
        return table
    return np.pad(table, [(0, 0), (0, len(ATTRIBUTES) - table.shape[1])], constant_values=np.nan)


def add_texts(known: dict[float, str], new: Mapping[float, str]) -> None:
    if len(known) + sum(code not in known for code in new) > MOST_NAMES:
        raise InputError(
            f"{' or '.join(TEXTS)} has over {MOST_NAMES} different values. It is for classes of "
            "target; other text belongs in label"
        )
    known |= new
