"""Where the detectors of one stratum stood, and when they were working."""

import re
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from crmodels.captures import values
from crmodels.captures.coordinates import xy_array
from crmodels.captures.values import Floats, Immutable, Texts
from crmodels.errors import DataError


class Detectors(Immutable):
    """An array of traps, cameras, snares or listening posts.

    Parameters
    ----------
    xy : array_like, shape (K, 2)
        Coordinates, in the units of the study (metres by default).
    ids : sequence, optional
        A distinct label a detector, kept as text. The default is "1", "2", ...
    usage : array_like, shape (K, T), optional
        Effort of each detector on each occasion; 0 where it was off.
    covariates : DataFrame, optional
        A row a detector.

    Attributes
    ----------
    ids, xy, usage, covariates
        As above. Without `usage` that attribute has no columns, until a `Captures` takes the
        detectors and fills it with ones.

    Examples
    --------
    >>> Detectors([(0, 0), (50, 0)], ids=["A", "B"], usage=[[1, 1, 1], [0, 1, 1]])
    <Detectors: 2, usage on 3 occasions>
    """

    ids: Texts
    xy: Floats
    usage: Floats
    _covariates: pd.DataFrame

    def __init__(
        self, xy: Any, *, ids: Any = None, usage: Any = None, covariates: Any = None
    ) -> None:
        xy = xy_array(xy, "detectors")
        size = len(xy)
        if ids is not None:
            values.one_each(ids, size, "ids", "detectors")
        ids = values.serial_ids(size) if ids is None else values.texts(ids, "detector id")
        if (repeated := pd.Index(ids).duplicated()).any():
            raise DataError(
                f"The detector id {values.listed(ids[repeated])} is repeated; give each its own."
            )
        usage = np.empty((size, 0)) if usage is None else values.numbers(usage, "usage")
        if usage.ndim != 2 or len(usage) != size:
            raise DataError(
                f"`usage` must be detector x occasion with {size} rows; its shape is {usage.shape}."
            )
        if (bad := ~(np.isfinite(usage) & (usage >= 0))).any():
            k, t = np.argwhere(bad)[0]
            raise DataError(
                f"`usage` of detector {ids[k]!r} on occasion {t + 1} is {usage[k, t]}; "
                "it must be 0 (off) or a positive effort."
            )
        covariates = values.covariate_table(covariates, size, "covariates", "detectors")
        self._set(ids=ids, xy=xy, usage=usage, _covariates=covariates)

    @property
    def covariates(self) -> pd.DataFrame:
        """Covariates, a row a detector."""
        return self._covariates.copy()

    def to_frame(self) -> pd.DataFrame:
        """A row a detector: `detector`, `x`, `y`, `usage_1` ... `usage_T`, then covariates."""
        place = pd.DataFrame({"detector": self.ids, "x": self.xy[:, 0], "y": self.xy[:, 1]})
        names = [f"usage_{t + 1}" for t in range(self.usage.shape[1])]
        return pd.concat([place, pd.DataFrame(self.usage, columns=names), self.covariates], axis=1)

    def _with(self, **changes: Any) -> "Detectors":
        parts = {"xy": self.xy, "ids": self.ids, "covariates": self._covariates}
        return Detectors(**{**parts, "usage": self.usage, **changes})

    @cached_property
    def _digest(self) -> str:
        return values.digest(self.ids, self.xy, self.usage, self._covariates)

    def __len__(self) -> int:
        return len(self.xy)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Detectors) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        occasions = self.usage.shape[1]
        return f"<Detectors: {len(self)}{f', usage on {occasions} occasions' if occasions else ''}>"


def as_detectors(given: Any) -> Detectors:
    """Detectors from (x, y) rows or from a frame laid out as `Detectors.to_frame` gives it."""
    if isinstance(given, Detectors):
        return given
    if not isinstance(given, pd.DataFrame):
        return Detectors(given)
    named = {str(column).strip().lower(): column for column in given.columns}
    if not {"x", "y"} <= set(named):
        if list(given.columns) == [0, 1]:
            return Detectors(given)
        raise DataError(
            f"`detectors` needs columns 'x' and 'y', but has {values.listed(given.columns)}. "
            "Rename them, or let `read_captures` find them."
        )
    label = next((named[name] for name in ("detector", "id") if name in named), None)
    ids = None if _is_row_numbers(given.index) else given.index
    effort = {int(m[1]): named[m[0]] for m in map(re.compile(r"usage_(\d+)").fullmatch, named) if m}
    if sorted(effort) != list(range(1, len(effort) + 1)):
        raise DataError("The usage columns of `detectors` must run from usage_1 without a gap.")
    place = [named["x"], named["y"]]
    return Detectors(
        given[place],
        ids=ids if label is None else given[label],
        usage=given[[effort[t] for t in sorted(effort)]] if effort else None,
        covariates=given.drop(columns=[*place, label, *effort.values()], errors="ignore"),
    )


def _is_row_numbers(index: pd.Index) -> bool:
    return index.name is None and pd.api.types.is_integer_dtype(index)
