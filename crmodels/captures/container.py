"""`Captures`: the one form in which every model receives its data."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, Self

import pandas as pd

from crmodels.captures import arrays, clocks, display, frames, marks, pooling, regroup, values
from crmodels.captures.counted import Counted
from crmodels.captures.extras import FIELDS, KINDS
from crmodels.captures.measurements import per_animal
from crmodels.captures.period_tables import with_tables
from crmodels.captures.selection import Selection
from crmodels.choices import Extra
from crmodels.errors import DataError

if TYPE_CHECKING:
    import xarray as xr


class Captures(Counted):
    """The animals caught in a study, and the design that caught them.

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
    periods : sequence, shape (T,)
        A label an occasion, for the robust design. By default each occasion is a period.
    times : sequence of float
        The time of each period; by default 0, 1, 2, ...
    states : sequence of str
        The names of the states in which an animal can be recorded.
    period_table, interval_table : DataFrame
        Covariates, a row a period, or a row for each interval between two. They are kept in
        `occasion_table`, those of an interval with the period that starts it.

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
        state: Any = None,
        measurements: Any = None,
        ids: Any = None,
    ) -> Self:
        """Other animals under the same design, as a simulation makes them; there may be none.

        The arrays are those of `from_records`. `stratum_index` has an entry an animal. Periods, the
        names of states and the `kind` are kept. Records with no identity, marks and telemetry are
        not.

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
        parts = arrays.populate(
            self._parts.design, rows, index, ids=ids, individuals=individuals, lost=lost
        )
        parts = parts if len(index) else parts._replace(has_occasions=self.has_occasions)
        timing = {"periods": self._extras.periods, "times": self._extras.times}
        own = {"states": self.states, "state": state, "measurements": measurements}
        kind = {field: getattr(self._extras, field) for field in KINDS.values()}
        parts = parts._replace(extras=parts.extras._replace(**kind))
        return self._of(arrays.with_extras(parts, rows, **timing, **own))

    def replace(
        self,
        *,
        individuals: Any = None,
        stratum: Any = None,
        strata: Any = None,
        occasion_table: Any = None,
        sampled: Any = None,
        times: Any = None,
        periods: Any = None,
        measurements: Any = None,
        unidentified: Any = None,
        period_table: Any = None,
        interval_table: Any = None,
        unmarked: Any = None,
        marked: Any = None,
        telemetry: Any = None,
        marking: Any = None,
    ) -> Self:
        """A copy with the given parts replaced. New strata need the old ones surveyed alike.

        `measurements` has a row for each of `records`. `period_table` and `interval_table` add or
        replace columns.

        Parameters
        ----------
        unmarked, unidentified : counts
            Records of animals with no mark; and records whose animal could not be identified,
            which beside `unmarked` are those of marked animals. Each is an array by detector or
            detector x occasion (by occasion, without detectors); a Series or DataFrame indexed by
            detector id; a DataFrame with `count` and any of `stratum`, `occasion` (from 1) and
            `detector`; or one total. With strata, a dict of these, or a frame with `stratum`.
        marked : int, or one a stratum as a list or dict
            The marked animals that were there to be sighted, seen or not.
        telemetry : DataFrame
            A row a fix: `individual`, `x`, `y`, and `stratum` if there are strata. It may have
            animals that no detector identified. A study with a `crs` takes degrees too.
        marking : Captures
            The captures at which the animals were marked, all before the sightings.

        Examples
        --------
        >>> data = Captures.from_counts([1, 2, 1], 3, individuals={"sex": ["m", "f", "m"]})
        >>> data.replace(stratum="sex").n_by_stratum.tolist()
        [1, 2]
        """
        foreign = {"times": times, "periods": periods, "measurements": measurements}
        foreign |= {"unidentified": unidentified, "unmarked": unmarked, "marked": marked}
        foreign |= {"telemetry": telemetry, "marking": marking}
        if self.kind != "histories" and (given := [k for k, x in foreign.items() if x is not None]):
            raise DataError(f"A study of {self.kind} cannot have `{given[0]}`. Leave it out.")
        parts = regroup.replace(self, individuals, stratum, strata, occasion_table, sampled)
        timing = {"periods": periods, "times": times}
        parts = arrays.with_extras(parts, parts.records, **timing, measurements=measurements)
        if period_table is not None or interval_table is not None:
            when = clocks.of_periods(periods)
            parts = with_tables(self._of(parts), period_table, interval_table, when=when)
        parts = marks.with_marks(
            parts,
            unidentified=unidentified,
            unmarked=unmarked,
            marked=marked,
            telemetry=telemetry,
            marking=marking,
        )
        return self._of(parts)

    def without(self, *extras: Extra) -> Self:
        """A copy without some of its optional parts.

        They are "periods" (with their times), "states", "measurements", "unidentified",
        "unmarked", "marked", "telemetry" and "marking"; "lists" (their names) and "removals" (their
        effort).

        Examples
        --------
        >>> data = Captures.from_histories(["102", "010"], states=["north", "south"])
        >>> data.without("states") == Captures.from_histories(["101", "010"])
        True
        """
        if unknown := [name for name in extras if name not in FIELDS]:
            raise DataError(f"A study has no {unknown[0]!r}. Name any of {values.listed(FIELDS)}.")
        if "batches" in extras and self.kind == "batches":
            raise DataError(regroup.NO_HISTORIES)
        cleared = dict.fromkeys(field for name in extras for field in FIELDS[name])
        return self._of(self._parts._replace(extras=self._extras._replace(**cleared)))

    def select(
        self,
        where: Mapping[str, Any] | None = None,
        *,
        strata: Any = None,
        occasions: Any = None,
        detectors: Any = None,
        animals: Any = None,
    ) -> Self:
        """A part of the study. Animals left with no capture are dropped, and counted in `notes`.

        Parameters
        ----------
        where : dict
            The value, or values, to keep of a covariate of the strata, detectors or animals.
        strata, detectors : label, or sequence of labels
        occasions : sequence of int
            Numbered from 1, as in ``range(3, 8)``; or the names of lists.
        animals : array_like of bool, shape (n,)

        Examples
        --------
        >>> part = Captures.from_histories(["1010", "0001", "0110"]).select(occasions=[1, 2, 3])
        >>> part.n, part.notes
        (2, ('1 histories with no capture left were dropped',))
        """
        if not isinstance(where, Mapping | None):
            raise DataError("`where` must be a dict, such as {'sex': 'f'}.")
        chosen = Selection(self)
        for column, wanted in (where or {}).items():
            chosen.choose_where(column, wanted)
        for choose, given in (
            (chosen.choose_strata, strata),
            (chosen.choose_occasions, occasions),
            (chosen.choose_detectors, detectors),
            (chosen.choose_animals, animals),
        ):
            if given is not None:
                choose(given)
        return self._of(chosen.parts())

    def pool_occasions(self, by: Any) -> Self:
        """The study with every `by` occasions as one; or, given a label an occasion, each run.

        Usage and counts are summed. Other detectors record an animal once in a pooled occasion,
        and traps keep its first capture. Numbers in `occasion_table` are averaged. Lists need
        not be neighbours, and take their label as a name unless it is a number.

        Examples
        --------
        >>> Captures.from_histories(["1100", "0110"]).pool_occasions(2).histories().tolist()
        [[1, 0], [1, 1]]
        """
        return self._of(pooling.pool_occasions(self, by))

    def per_animal(self, choices: Mapping[str, Literal["first", "last", "mean"]]) -> Self:
        """A copy in which these measurements are covariates of the animals, for formulas to use.

        Examples
        --------
        >>> data = Captures.from_records([0, 0], [0, 1], occasions=2, measurements={"g": [20, 23]})
        >>> data.per_animal({"g": "mean"}).individuals["g"].tolist()
        [21.5]
        """
        if not isinstance(choices, Mapping):
            raise DataError("`per_animal` must be a dict, such as {'weight': 'mean'}.")
        return self._of(per_animal(self, choices))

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
        where they apply, and so do `state` and the measurements. In a study with `unmarked`
        records, those and the unidentified follow, with no `individual`, and `identity` tells the
        three kinds apart. The design, marks and telemetry are not records: see `to_xarray`.

        Examples
        --------
        >>> Captures.from_histories([[1, 0, 1]]).to_frame()
          individual  occasion
        0          1         1
        1          1         3
        """
        if self.kind == "batches":
            raise DataError(regroup.NO_HISTORIES)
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

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)
