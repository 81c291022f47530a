"""Tables of covariates, as formulas read them."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from crmodels.errors import ModelError

SAME = 1e-9
"""Values of a covariate closer than this share of its range are the same value."""


def distinct(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each kind, in sorted order, and each row's kind. NaN equals NaN."""
    kind = np.zeros(len(table), dtype=np.int64)
    for column in table.T:
        code, values = pd.factorize(column, sort=True, use_na_sentinel=False)
        if len(values) > 1:
            kind = pd.factorize(kind * len(values) + code, sort=True)[0]
    first = np.empty(kind.max(initial=-1) + 1, dtype=np.int64)
    first[kind[::-1]] = np.arange(len(table))[::-1]
    return first, kind


def as_columns(table: pd.DataFrame) -> pd.DataFrame:
    """A table for formulas: text becomes categories and flags become 0 and 1, as plain columns."""
    columns = {}
    for name, column in table.items():
        if pd.api.types.is_numeric_dtype(column):
            whole = not column.isna().any() and not pd.api.types.is_float_dtype(column)
            columns[str(name)] = column.astype(np.int64 if whole else float).to_numpy()
        else:
            columns[str(name)] = pd.Categorical(column).remove_unused_categories()
    return pd.DataFrame(columns, index=pd.RangeIndex(len(table)))


def stratum_columns(strata: pd.DataFrame) -> pd.DataFrame:
    """The strata table, with `stratum` and `session` (the label) and `Session` (0, 1, ...)."""
    labels = pd.Categorical(strata.index, categories=strata.index)
    built_in = {"stratum": labels, "session": labels, "Session": np.arange(len(strata))}
    if isinstance(strata.index.name, str):
        built_in.setdefault(strata.index.name, labels)
    return pd.DataFrame({**built_in, **as_columns(strata)})


def check_complete(table: pd.DataFrame, names: Collection[str], rows: Any, what: str) -> None:
    """Refuse a missing value in any of the named columns of a table of strata, detectors, ..."""
    for name in sorted(set(names) & set(table.columns)):
        if (missing := table[name].isna().to_numpy()).any():
            raise ModelError(
                f"The covariate {name!r} is missing for {what} {np.asarray(rows)[missing][0]}. "
                "Fill it in, or leave it out of the formula."
            )


def value_codes(column: pd.Series) -> np.ndarray:
    """0, 1, ... for a column's distinct values. Numbers that only rounding parts are one value."""
    codes, values = pd.factorize(column, sort=True, use_na_sentinel=False)
    if not pd.api.types.is_float_dtype(column):
        return codes
    values = np.asarray(values)
    is_new = ~(np.diff(values) <= SAME * np.ptp(values[np.isfinite(values)]))
    return np.r_[0, np.cumsum(is_new)][codes]
