"""Check the true values that a user gives a simulation."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from crmodels.errors import ModelError
from crmodels.priors import UNIT, Bounds


def as_parameter(name: str, value: Any, bounds: Bounds, labels: Sequence) -> np.ndarray:
    """One number, or one for each label, within `bounds`."""
    array = _numbers(name, value, labels)
    # A probability may be one; no scale, rate or probability may be zero.
    if not ((array > bounds[0]) & ((array < bounds[1]) | ((array == 1) & (bounds == UNIT)))).all():
        raise ModelError(
            f"values[{name!r}] is {value!r}, but it must be above {bounds[0]:g} and "
            f"{'at most' if bounds == UNIT else 'below'} {bounds[1]:g}."
        )
    if bounds == UNIT and array.ndim and name != "p_sample":
        if not np.isclose(array.sum(), 1):
            raise ModelError(f"values[{name!r}] must sum to one, not to {array.sum():g}.")
        return array / array.sum()
    return array


def as_counts(name: str, value: Any, labels: Sequence | None) -> np.ndarray:
    """A whole number, or one for each label."""
    array = _numbers(name, value, labels or ())
    if not ((array >= 0) & (array < 2**53) & (array == np.round(array))).all():
        raise ModelError(f"values[{name!r}] must be whole and not negative, not {value!r}.")
    return array.astype(np.int64)


def as_probabilities(name: str, value: Any, size: int) -> np.ndarray:
    """`size` numbers from 0 to 1, from one or from as many."""
    array = _numbers(name, value, () if np.isscalar(value) else range(1, size + 1))
    if not ((array >= 0) & (array <= 1)).all():
        raise ModelError(f"values[{name!r}] must be from 0 to 1, not {value!r}.")
    return np.broadcast_to(array, size)


def _numbers(name: str, value: Any, labels: Sequence) -> np.ndarray:
    labels, numbers = list(labels), value
    if isinstance(value, Mapping | pd.Series):
        by_label = dict(value)
        numbers = [by_label[x] for x in labels] if set(by_label) == set(labels) else None
    try:
        array = np.array(np.nan if numbers is None else numbers, dtype=float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    array = np.atleast_1d(array) if labels else array
    if array.shape != ((len(labels),) if labels else ()) or np.isnan(array).any():
        each = f"a list or dict with a number for each of {', '.join(map(repr, labels))}"
        raise ModelError(
            f"values[{name!r}] must be {each if labels else 'one number'}; it is {value!r}."
        )
    return array
