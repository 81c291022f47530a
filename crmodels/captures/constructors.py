"""The ways to make a `Captures` from arrays and frames. `Captures` documents their keywords."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from crmodels.captures import arrays, clocks, extras, frames, values
from crmodels.captures.period_tables import with_tables
from crmodels.captures.study import Study
from crmodels.choices import DetectorType, Units
from crmodels.errors import DataError


class Constructors(Study):
    @classmethod
    def from_histories(
        cls,
        histories: Any,
        *,
        ids: Any = None,
        individuals: Any = None,
        stratum: Any = None,
        strata: Any = None,
        occasions: Any = None,
        sampled: Any = None,
        occasion_table: Any = None,
        lost: Any = None,
        detectors: Any = None,
        detector_type: DetectorType | None = None,
        usage: Any = None,
        units: Units | None = None,
        crs: Any = None,
        times: Any = None,
        periods: Any = None,
        states: Sequence[str] | None = None,
        period_table: Any = None,
        interval_table: Any = None,
    ) -> Self:
        """From an animal x occasion matrix of 0 and 1, or from strings such as "0110".

        With `states`, an entry is 0 or the number of a state, from 1.

        Examples
        --------
        >>> from crmodels import Captures
        >>> Captures.from_histories(["101", "010"], ids=["a", "b"]).capture_counts.tolist()
        [2, 1]
        """
        options = _given(locals(), "histories", "period_table", "interval_table")
        rows, (n, width) = arrays.history_rows(histories)
        if states is not None:
            options["state"], rows = rows.count - 1, rows._replace(count=np.ones_like(rows.count))
        data = cls._of(arrays.from_rows(rows, n, least_occasions=width, **options))
        data._check_width("histories", width, data.occasions, "occasions")
        when = clocks.of_columns(histories, data.periods)
        if times is None and extras.is_uneven(when) and extras.UNEVEN not in data.notes:
            data = cls._of(data._parts._replace(notes=(*data.notes, extras.UNEVEN)))
        when = when if clocks.are_years(when) else clocks.of_periods(periods)
        return cls._of(with_tables(data, period_table, interval_table, when=when))

    @classmethod
    def from_counts(
        cls,
        counts: Any,
        occasions: Any,
        *,
        ids: Any = None,
        individuals: Any = None,
        stratum: Any = None,
        strata: Any = None,
        sampled: Any = None,
        occasion_table: Any = None,
        lost: Any = None,
        detectors: Any = None,
        detector_type: DetectorType | None = None,
        usage: Any = None,
        units: Units | None = None,
        crs: Any = None,
    ) -> Self:
        """From the number of occasions on which each animal was caught, shape (n,).

        Examples
        --------
        >>> from crmodels import Captures
        >>> Captures.from_counts([1, 3, 1], occasions=4).frequencies().tolist()
        [2, 0, 1, 0]
        """
        options = _given(locals(), "counts")
        rows = arrays.total_rows(arrays.flat_counts(counts, "counts"))
        return cls._of(arrays.from_rows(rows, len(rows.animal), **options))

    @classmethod
    def from_frequencies(
        cls,
        frequencies: Any,
        occasions: Any,
        *,
        ids: Any = None,
        individuals: Any = None,
        stratum: Any = None,
        strata: Any = None,
        sampled: Any = None,
        occasion_table: Any = None,
        lost: Any = None,
        detectors: Any = None,
        detector_type: DetectorType | None = None,
        usage: Any = None,
        units: Units | None = None,
        crs: Any = None,
    ) -> Self:
        """From the numbers of animals caught once, twice, and so on, which are put in that order.

        Examples
        --------
        >>> from crmodels import Captures
        >>> Captures.from_frequencies([78, 11, 4], occasions=4).n
        93
        """
        options = _given(locals(), "frequencies", "occasions")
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
        detector_type: DetectorType = "proximity",
        ids: Any = None,
        individuals: Any = None,
        stratum: Any = None,
        strata: Any = None,
        sampled: Any = None,
        occasion_table: Any = None,
        lost: Any = None,
        usage: Any = None,
        units: Units | None = None,
        crs: Any = None,
        times: Any = None,
        periods: Any = None,
    ) -> Self:
        """From detections, animal x occasion x detector, or their totals, animal x detector.

        Totals need `occasions` or `usage`. Where strata differ in size, pad `y` with zeros.

        Examples
        --------
        >>> from crmodels import Captures
        >>> data = Captures.from_spatial([[2, 1], [0, 1]], [(0, 0), (50, 0)], occasions=5)
        >>> data.distances_moved().tolist()
        [50.0]
        """
        options = _given(locals(), "y")
        y = values.whole_numbers(y, "y")
        rows = arrays.spatial_rows(y)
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
        ids: Any = None,
        individuals: Any = None,
        stratum: Any = None,
        strata: Any = None,
        occasions: Any = None,
        sampled: Any = None,
        occasion_table: Any = None,
        lost: Any = None,
        detectors: Any = None,
        detector_type: DetectorType | None = None,
        usage: Any = None,
        units: Units | None = None,
        crs: Any = None,
        times: Any = None,
        periods: Any = None,
        states: Sequence[str] | None = None,
    ) -> Self:
        """From a tidy frame. `read_captures` takes frames with other headers and layouts.

        A long frame is laid out as `to_frame` gives it; pass `occasions` if the last ones may
        have no captures. A wide frame has a row an animal and numbered columns (y1, y2, ...).
        Other columns, or those in `covariates`, describe the animals; one that changes within an
        animal is a measurement. `stratum` names a column, or gives a label a row. With `states`,
        a long frame names each capture's in the column `state`, and a wide one holds their numbers.

        Examples
        --------
        >>> frame = pd.DataFrame({"individual": ["a", "a", "b"], "occasion": [1, 3, 2]})
        >>> from crmodels import Captures
        >>> Captures.from_frame(frame, occasions=4).histories().tolist()
        [[1, 0, 1, 0], [0, 1, 0, 0]]
        """
        options = _given(locals(), "frame", "covariates", "stratum", "times", "periods", "states")
        parts = frames.from_frame(frame, covariates, stratum, states, options)
        return cls._of(arrays.with_extras(parts, parts.records, periods=periods, times=times))

    @classmethod
    def from_records(
        cls,
        animal: Any,
        occasion: Any,
        detector: Any = None,
        count: Any = None,
        *,
        occasions: Any,
        ids: Any = None,
        individuals: Any = None,
        stratum: Any = None,
        strata: Any = None,
        sampled: Any = None,
        occasion_table: Any = None,
        lost: Any = None,
        detectors: Any = None,
        detector_type: DetectorType | None = None,
        usage: Any = None,
        units: Units | None = None,
        crs: Any = None,
        times: Any = None,
        periods: Any = None,
        states: Sequence[str] | None = None,
        state: Any = None,
        measurements: Any = None,
    ) -> Self:
        """From parallel 0-based arrays, in any order. None or -1 stands for unknown.

        `state`, an index into `states`, and `measurements`, a table, have an entry a record too.

        Examples
        --------
        >>> from crmodels import Captures
        >>> Captures.from_records([0, 1, 0], [0, 1, 2], occasions=3).histories().tolist()
        [[1, 0, 1], [0, 1, 0]]
        """
        options = _given(locals(), "animal", "occasion", "detector", "count")
        rows = arrays.index_records(animal, occasion, detector, count)
        n = int(rows.animal.max(initial=-1)) + 1
        return cls._of(arrays.from_rows(rows, n, **options))

    @staticmethod
    def _check_width(name: str, width: int, expected: int, of: str) -> None:
        if width != expected:
            raise DataError(
                f"`{name}` covers {width} {of}, but the study has {expected}. "
                "Check the order of its axes, and the other arguments."
            )


def _given(arguments: dict[str, Any], *used: str) -> dict[str, Any]:
    """A constructor's arguments, less those that are None and those that it uses itself."""
    return {k: x for k, x in arguments.items() if x is not None and k not in ("cls", *used)}
