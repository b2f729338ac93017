"""What fatrack raises and warns."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input. The message names the field or row, its value and the rule it breaks."""


class TrackingWarning(UserWarning):
    """The run goes on, but not as the settings suggest it should."""


@contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """They are shown as ever, and kept for the report."""
    noted: list[str] = []
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", TrackingWarning)
            yield noted
    finally:
        for each in caught:
            noted.append(str(each.message))
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
