"""Checks of single arguments."""

from typing import Any

import numpy as np

from crmodels.errors import ModelError


def whole(value: Any, name: str, least: int, most: float = np.inf, remedy: str = "") -> int:
    """An argument that must be a whole number. `remedy` is for one above `most`."""
    is_number = isinstance(value, int | float | np.number) and not isinstance(value, bool)
    if not is_number or not abs(value) < np.inf or value != int(value) or value < least:
        raise ModelError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    if value > most:
        raise ModelError(f"{name} is {int(value):,}, and can be at most {most:,}. {remedy}".strip())
    return int(value)


def one_of(value: Any, name: str, options: Any) -> None:
    if not isinstance(value, str | None) or value not in options:
        raise ModelError(f"{name} is {value!r}. Use one of: {', '.join(map(repr, options))}.")
