"""`Captures`: the one form in which every model receives its data."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from crmodels.captures import arrays, display, frames, regroup, values
from crmodels.captures.study import Study
from crmodels.errors import DataError

if TYPE_CHECKING:
    import xarray as xr


class Captures(Study):
    """The animals caught in a closed-population study, and the design that caught them.

    It is checked once, when it is made, and cannot be changed. Make one with `read_captures` or
    with a `from_` method. Those methods share the keyword options below.

    Parameters
    ----------
    ids : sequence, shape (n,)
        The animals' labels, kept as text; distinct within a stratum.
    individuals : DataFrame
        Covariates, a row an animal, in order or indexed by id. NaN is a missing value.
    stratum : sequence, shape (n,), or str
        Each animal's stratum (or session), or the column of `individuals` that holds it.
    strata : DataFrame or sequence
        Covariates of the strata, indexed by label, or just the labels. Strata without captures
        stay in the study.
    occasions : int, or one a stratum as a list or dict
        Number of occasions.
    sampled : array_like of bool, shape (T,) or (S, T)
        False for occasions that were not sampled.
    occasion_table : DataFrame
        Covariates, a row an occasion.
    lost : array_like of bool, shape (n,)
        True for animals that died or were not released at their last capture.
    detectors : (x, y) rows, DataFrame or Detectors; or one a stratum as a list or dict
        A frame has columns `x`, `y` and perhaps `detector`, `usage_1` ... and covariates.
    detector_type : {"proximity", "count", "multi", "single"}
        At most one detection a detector and occasion; any number; or traps that hold the animal.
    usage : array_like, shape (K, T); or one a stratum
        Effort of each detector on each occasion; 0 where it was off.
    units : {"m", "km"}
        Unit of the coordinates; metres by default. Without `units` or `crs`, coordinates that
        look like degrees are refused.
    crs : str
        The system that the coordinates are in, such as "EPSG:4326". Unless it measures true
        metres they are projected to the local UTM zone. Needs pyproj.

    Attributes
    ----------
    records : Records
        The detections, as sorted 0-based arrays `animal`, `occasion`, `detector` and `count`.
    stratum_index : ndarray of int, shape (n,)
        Each animal's row in `strata`.
    lost : ndarray of bool, shape (n,)
        As above.
    has_occasions : bool
        False when only totals over occasions are known.

    Examples
    --------
    >>> Captures.from_histories([[1, 0, 1], [0, 1, 0]])
    Captures
      animals                 2
      occasions               3
      captures                3
      recaptures              1
      captures an occasion    1 1 1
      caught 1, 2, ... times  1 1
    """

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        raise TypeError("Make a Captures with read_captures or a Captures.from_... method.")

    @classmethod
    def from_histories(cls, histories: Any, **options: Any) -> Self:
        """From an animal x occasion matrix of 0 and 1, or from strings such as "0110".

        Examples
        --------
        >>> Captures.from_histories(["101", "010"], ids=["a", "b"]).capture_counts.tolist()
        [2, 1]
        """
        rows, (n, width) = arrays.history_rows(histories)
        data = cls._of(arrays.from_rows(rows, n, least_occasions=width, **options))
        data._check_width("histories", width, data.occasions, "occasions")
        return data

    @classmethod
    def from_counts(cls, counts: Any, occasions: Any, **options: Any) -> Self:
        """From the number of occasions on which each animal was caught, shape (n,).

        Examples
        --------
        >>> Captures.from_counts([1, 3, 1], occasions=4).frequencies().tolist()
        [2, 0, 1, 0]
        """
        rows = arrays.total_rows(arrays.flat_counts(counts, "counts"))
        return cls._of(arrays.from_rows(rows, len(rows.animal), occasions=occasions, **options))

    @classmethod
    def from_frequencies(cls, frequencies: Any, occasions: Any, **options: Any) -> Self:
        """From the numbers of animals caught once, twice, and so on, which are put in that order.

        Examples
        --------
        >>> Captures.from_frequencies([78, 11, 4], occasions=4).n
        93
        """
        animals = arrays.flat_counts(frequencies, "frequencies")
        arrays.check_animals(int(animals.sum()))
        counts = np.repeat(np.arange(1, len(animals) + 1), animals)
        return cls.from_counts(counts, occasions, **options)

    @classmethod
    def from_spatial(
        cls,
        y: Any,
        detectors: Any,
        occasions: Any = None,
        *,
        detector_type: str = "proximity",
        **options: Any,
    ) -> Self:
        """From detections, animal x occasion x detector, or their totals, animal x detector.

        Totals need `occasions` or `usage`. Where strata differ in size, pad `y` with zeros.

        Examples
        --------
        >>> data = Captures.from_spatial([[2, 1], [0, 1]], [(0, 0), (50, 0)], occasions=5)
        >>> data.distances_moved().tolist()
        [50.0]
        """
        y = values.whole_numbers(y, "y")
        rows = arrays.spatial_rows(y)
        options |= {"detectors": detectors, "detector_type": detector_type, "occasions": occasions}
        least = y.shape[1] if y.ndim == 3 else None
        data = cls._of(arrays.from_rows(rows, len(y), least_occasions=least, **options))
        data._check_width("y", y.shape[-1], max(map(len, data.detectors or ())), "detectors")
        if y.ndim == 3:
            data._check_width("y", y.shape[1], data.occasions, "occasions")
        return data

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        *,
        covariates: Sequence[str] | None = None,
        stratum: Any = None,
        **options: Any,
    ) -> Self:
        """From a tidy frame. `read_captures` takes frames with other headers and layouts.

        A long frame is laid out as `to_frame` gives it; pass `occasions` if the last ones may
        have no captures. A wide frame has a row an animal and numbered columns (y1, y2, ...).
        Other columns, or those in `covariates`, describe the animals. `stratum` names a column,
        or gives a label a row.

        Examples
        --------
        >>> frame = pd.DataFrame({"individual": ["a", "a", "b"], "occasion": [1, 3, 2]})
        >>> Captures.from_frame(frame, occasions=4).histories().tolist()
        [[1, 0, 1, 0], [0, 1, 0, 0]]
        """
        return cls._of(frames.from_frame(frame, covariates, stratum, options))

    @classmethod
    def from_records(
        cls,
        animal: Any,
        occasion: Any,
        detector: Any = None,
        count: Any = None,
        *,
        occasions: Any,
        **options: Any,
    ) -> Self:
        """From parallel 0-based arrays, in any order. None or -1 stands for unknown.

        Examples
        --------
        >>> Captures.from_records([0, 1, 0], [0, 1, 2], occasions=3).histories().tolist()
        [[1, 0, 1], [0, 1, 0]]
        """
        rows = arrays.index_records(animal, occasion, detector, count)
        n = int(rows.animal.max(initial=-1)) + 1
        return cls._of(arrays.from_rows(rows, n, occasions=occasions, **options))

    def with_records(
        self,
        animal: Any,
        occasion: Any,
        detector: Any = None,
        count: Any = None,
        *,
        stratum_index: Any,
        individuals: Any = None,
        lost: Any = None,
    ) -> Self:
        """Other animals under the same design, as a simulation makes them; there may be none.

        The arrays are those of `from_records`. `stratum_index` has an entry an animal.

        Examples
        --------
        >>> data = Captures.from_histories([[1, 0, 1]])
        >>> data.with_records([0, 1], [1, 1], stratum_index=[0, 0]).histories().tolist()
        [[0, 1, 0], [0, 1, 0]]
        """
        index = arrays.flat_counts(stratum_index, "stratum_index")
        if index.max(initial=0) >= len(self.sampled):
            raise DataError(f"`stratum_index` must be below {len(self.sampled)}: it starts at 0.")
        rows = arrays.index_records(animal, occasion, detector, count)
        parts = arrays.populate(self._parts.design, rows, index, individuals=individuals, lost=lost)
        return self._of(parts if len(index) else parts._replace(has_occasions=self.has_occasions))

    def replace(
        self,
        *,
        individuals: Any = None,
        stratum: Any = None,
        strata: Any = None,
        occasion_table: Any = None,
        sampled: Any = None,
    ) -> Self:
        """A copy with the given parts replaced. New strata need the old ones surveyed alike.

        Examples
        --------
        >>> data = Captures.from_counts([1, 2, 1], 3, individuals={"sex": ["m", "f", "m"]})
        >>> data.replace(stratum="sex").n_by_stratum.tolist()
        [1, 2]
        """
        return self._of(
            regroup.replace(self, individuals, stratum, strata, occasion_table, sampled)
        )

    def nonspatial(self) -> Self:
        """The study collapsed over detectors: caught or not on each occasion.

        Examples
        --------
        >>> data = Captures.from_spatial([[[1, 1], [0, 0]]], [(0, 0), (50, 0)])
        >>> data.nonspatial().histories().tolist()
        [[1, 0]]
        """
        return self._of(regroup.nonspatial(self)) if self.is_spatial else self

    def pooled(self) -> Self:
        """The strata merged into one, if they share their occasions, detectors and usage.

        N is then the sum over strata: an id that occurs in two strata stays two animals.

        Examples
        --------
        >>> Captures.from_counts([1, 2], 3, stratum=["east", "west"]).pooled().is_stratified
        False
        """
        return self._of(regroup.pooled(self)) if self.is_stratified else self

    def to_frame(self) -> pd.DataFrame:
        """A row a record, with occasions numbered from 1, then the animals' covariates.

        The columns `stratum`, `individual`, `occasion`, `detector`, `count` and `lost` appear
        where they apply.

        Examples
        --------
        >>> Captures.from_histories([[1, 0, 1]]).to_frame()
          individual  occasion
        0          1         1
        1          1         3
        """
        return frames.to_frame(self)

    def to_xarray(self) -> "xr.Dataset":
        """The whole study as a Dataset, with the detections kept sparse along `record`.

        Examples
        --------
        >>> Captures.from_histories([[1, 0, 1]]).to_xarray()["record_occasion"].values.tolist()
        [0, 2]
        """
        from crmodels.captures.dataset import to_dataset

        return to_dataset(self)

    @staticmethod
    def _check_width(name: str, width: int, expected: int, of: str) -> None:
        if width != expected:
            raise DataError(
                f"`{name}` covers {width} {of}, but the study has {expected}. "
                "Check the order of its axes, and the other arguments."
            )

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)
