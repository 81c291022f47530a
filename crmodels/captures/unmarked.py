"""Studies in which no animal was identified."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from crmodels.captures import arrays, marks, tallies
from crmodels.captures.by_period import ByPeriod
from crmodels.captures.design import Design, by_stratum, strata_table
from crmodels.captures.records import Records
from crmodels.captures.study import Parts
from crmodels.captures.values import texts
from crmodels.choices import Units
from crmodels.errors import DataError


class Unmarked(ByPeriod):
    @classmethod
    def from_unmarked(
        cls,
        counts: Any,
        detectors: Any,
        *,
        occasions: Any = None,
        usage: Any = None,
        strata: Any = None,
        sampled: Any = None,
        occasion_table: Any = None,
        units: Units | None = None,
        crs: Any = None,
    ) -> Self:
        """From counts of records at detectors, with no animal identified: `n` is 0.

        `counts` takes the forms of `unmarked` in `replace`. A count a detector needs `occasions`
        or `usage`. For a mark-resight study in which no mark was read, add the rest with `replace`.

        Examples
        --------
        >>> from crmodels import Captures
        >>> data = Captures.from_unmarked([[2, 0, 1], [0, 0, 4]], [(0, 0), (50, 0)])
        >>> data.n, data.occasions, data.unmarked["count"].tolist()
        (0, 3, [2, 1, 4])
        """
        if counts is None or detectors is None:
            raise DataError("A study of unmarked animals needs both `counts` and `detectors`.")
        labels, least = tallies.implied_design(counts)
        table = strata_table(strata, labels, detectors, occasions, usage)
        if isinstance(least, Mapping):
            names = texts(table.index, "strata")
            least = dict.fromkeys(names, max(least.values(), default=1)) | dict(least)
            least = np.array(by_stratum(least, names, "counts"))
        design = Design(
            table,
            occasions=occasions,
            least_occasions=least,
            sampled=sampled,
            occasion_table=occasion_table,
            detectors=detectors,
            detector_type="count",
            usage=usage,
            units=units,
            crs=crs,
        )
        return cls._of(marks.with_marks(no_animals(design), unmarked=counts))


def no_animals(design: Design) -> Parts:
    """A design in which nothing has been identified."""
    none = np.zeros(0, dtype=np.int64)
    return arrays.populate(design, Records(none, none, none, none), none)
