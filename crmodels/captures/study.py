"""The state of a `Captures`, and the quantities that follow directly from it."""

from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from crmodels.captures import indexed, values
from crmodels.captures.design import Design
from crmodels.captures.detectors import Detectors
from crmodels.captures.extras import FIELDS, KINDS, MARK_RESIGHT, Extras
from crmodels.captures.records import Records, run_starts
from crmodels.captures.values import Bools, Floats, Immutable, Ints, Texts
from crmodels.choices import DetectorType, Units
from crmodels.errors import DataError


class Parts(NamedTuple):
    """Everything in a study, already validated. None stands for default ids or no covariates."""

    design: Design
    records: Records
    stratum_index: Ints
    lost: Bools
    has_occasions: bool
    ids: Texts | None
    individuals: pd.DataFrame | None
    extras: Extras = Extras()
    notes: tuple[str, ...] = ()


class Study(Immutable):
    """The read-only face of `Captures`, which adds the ways to make and change one."""

    records: Records
    stratum_index: Ints
    lost: Bools
    has_occasions: bool
    _parts: Parts
    _extras: Extras = Extras()

    @classmethod
    def _of(cls, parts: Parts) -> Self:
        study = object.__new__(cls)
        study._set(_parts=parts, records=parts.records, has_occasions=parts.has_occasions)
        study._set(stratum_index=parts.stratum_index, lost=parts.lost, _extras=parts.extras)
        return study

    @property
    def n(self) -> int:
        """Number of animals seen."""
        return len(self.stratum_index)

    @property
    def occasions(self) -> int:
        """Number of occasions, T: the largest over strata."""
        return int(self.sampled.shape[1])

    @cached_property
    def ids(self) -> Texts:
        """The animals' labels as text, shape (n,); distinct within a stratum."""
        ids = values.serial_ids(self.n) if self._parts.ids is None else self._parts.ids
        ids.flags.writeable = False
        return ids

    @property
    def individuals(self) -> pd.DataFrame:
        """Covariates, a row an animal; NaN where missing."""
        table = self._parts.individuals
        return pd.DataFrame(index=pd.RangeIndex(self.n)) if table is None else table.copy()

    @property
    def strata(self) -> pd.DataFrame:
        """Covariates of the strata (sessions), indexed by label; at least one row."""
        return self._parts.design.strata.copy()

    @property
    def is_stratified(self) -> bool:
        """Whether there are several strata."""
        return len(self.sampled) > 1

    @property
    def n_by_stratum(self) -> Ints:
        """Animals seen in each stratum, shape (S,)."""
        return np.bincount(self.stratum_index, minlength=len(self.sampled))

    @property
    def sampled(self) -> Bools:
        """Whether each stratum was sampled on each occasion, shape (S, T)."""
        return self._parts.design.sampled

    @property
    def occasion_table(self) -> pd.DataFrame:
        """Covariates, a row an occasion."""
        return self._parts.design.occasion_table.copy()

    @property
    def is_spatial(self) -> bool:
        """Whether captures are located at detectors."""
        return self.detectors is not None

    @property
    def detectors(self) -> tuple[Detectors, ...] | None:
        """The detectors of each stratum; equal arrays are one object."""
        return self._parts.design.detectors

    @property
    def detector_type(self) -> DetectorType | None:
        """'proximity', 'count', 'multi' or 'single'; None for non-spatial data."""
        return self._parts.design.detector_type

    @property
    def units(self) -> Units:
        """Unit of the coordinates: 'm' or 'km'."""
        return self._parts.design.units

    @property
    def crs(self) -> str | None:
        """The projection that the coordinates are in, if the study was given a `crs`."""
        return self._parts.design.crs

    @property
    def periods(self) -> Ints:
        """Each occasion's period, from 0, shape (T,). By default every occasion is one."""
        return np.arange(self.occasions) if self._extras.periods is None else self._extras.periods

    @property
    def times(self) -> Floats:
        """The time of each period; by default 0, 1, 2, ..."""
        return (
            np.arange(self.periods[-1] + 1.0) if self._extras.times is None else self._extras.times
        )

    @property
    def states(self) -> Texts | None:
        """The names of the states in which an animal can be recorded."""
        return self._extras.states

    @property
    def state(self) -> Ints | None:
        """Each record's state, as its place in `states`."""
        return self._extras.state

    @property
    def measurements(self) -> pd.DataFrame:
        """What was measured at each capture, a row a record."""
        table = self._extras.measurements
        return (
            pd.DataFrame(index=range(len(self.records.animal))) if table is None else table.copy()
        )

    @property
    def unidentified(self) -> pd.DataFrame | None:
        """The `count` of records with no identity, by `stratum`, `occasion` and `detector`.

        Those are indices, as in `records`, with -1 for unknown. Beside `unmarked`, these are the
        records of marked animals whose mark could not be read.
        """
        return self._counts(self._extras.unidentified)

    @property
    def unmarked(self) -> pd.DataFrame | None:
        """The `count` of records of animals with no mark, laid out as `unidentified`.

        It has no rows if there were no such records, and is None if they were not recorded.
        """
        return self._counts(self._extras.unmarked)

    @property
    def marked(self) -> Ints | None:
        """Marked animals in each stratum, seen or not, shape (S,): as given, or as in `marking`."""
        own = self._extras
        return own.marked if own.marking is None else own.marking.n_by_stratum

    @property
    def telemetry(self) -> pd.DataFrame | None:
        """Fixes of collared animals: `stratum` (an index), `individual` (an id), `x` and `y`."""
        fixes = self._extras.telemetry
        return None if fixes is None else indexed.handed_out(fixes.copy(), self._parts.design)

    @property
    def marking(self) -> Self | None:
        """The captures at which the animals were marked, before the sightings."""
        return self._extras.marking

    @property
    def lists(self) -> Texts | None:
        """In a study of people on lists, the name of the list that each occasion is."""
        return self._extras.lists

    @property
    def effort(self) -> Floats | None:
        """In a removal study, the effort of each stratum's passes, shape (S, T)."""
        return self._extras.effort

    @property
    def kind(self) -> str:
        """'lists', 'removals' or 'batches'; or for any other study, 'histories'."""
        return next((name for name in self.extras if name in KINDS), "histories")

    def _counts(self, rows: Ints | None) -> pd.DataFrame | None:
        if rows is None:
            return None
        frame = pd.DataFrame(rows, columns=[*indexed.PLACE, "count"], copy=True)
        return indexed.handed_out(frame, self._parts.design)

    @property
    def extras(self) -> list[str]:
        """The optional parts that the study has, by the names that `without` takes."""
        own = self._extras._asdict()
        return [name for name, fields in FIELDS.items() if any(own[x] is not None for x in fields)]

    @property
    def _has_unmarked_parts(self) -> bool:
        """Whether a release that knows no unmarked animals would misread the study."""
        return not self.n or any(name in MARK_RESIGHT for name in self.extras)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed or left out on the way from the file. `==` ignores these."""
        return self._parts.notes

    @property
    def last_occasion(self) -> Ints:
        """How many leading occasions each animal was exposed to: T unless lost. Shape (n,)."""
        last = np.full(self.n, self.occasions)
        if self.lost.any():
            final = np.roll(run_starts(self.records.animal), -1)
            last[self.lost] = self.records.occasion[final][self.lost] + 1
        return last

    @property
    def capture_counts(self) -> Ints:
        """Occasions on which each animal was caught; its detections if occasions are unknown."""
        animal, occasion, _, count = self.records
        weights = run_starts(animal, occasion) if self.has_occasions else count
        return np.bincount(animal, weights, minlength=self.n).astype(np.int64)

    @property
    def recaptures(self) -> int:
        """All detections, less each animal's first."""
        return int(self.records.count.sum()) - self.n

    def histories(self) -> Ints:
        """The dense animal x occasion matrix of 0 and 1, shape (n, T)."""
        if not self.has_occasions:
            raise DataError(
                "These data hold totals, not the occasion of each capture. "
                "Build them from histories for anything that depends on time."
            )
        matrix = np.zeros((self.n, self.occasions), dtype=np.int64)
        matrix[self.records.animal, self.records.occasion] = 1
        return matrix

    def frequencies(self) -> Ints:
        """How many animals have a `capture_counts` of 1, 2, ...; at least T entries."""
        return np.bincount(self.capture_counts, minlength=self.occasions + 1)[1:]

    def distances_moved(self) -> Floats:
        """Distances between each animal's successive records, in `units`.

        Records on one occasion, or without occasions, are taken in the order of the detectors.
        """
        steps = np.diff(self._locations(), axis=0)[~run_starts(self.records.animal)[1:]]
        return np.hypot(steps[:, 0], steps[:, 1])

    def fingerprint(self) -> str:
        """A hash of the content, stable between runs and machines. Order of animals counts."""
        return self._fingerprint

    def _stacked_detector(self) -> Ints:
        if not self.is_spatial:
            raise DataError("These data have no detectors; give `detectors` when making them.")
        first = self._parts.design.stacked[0]
        return first[self.stratum_index[self.records.animal]] + self.records.detector

    def _locations(self) -> Floats:
        rows = self._stacked_detector()
        return self._parts.design.stacked[2][rows]

    @cached_property
    def _fingerprint(self) -> str:
        design = self._parts.design
        space: Any = design.detectors and (
            [array._digest for array in design.detectors],
            str(design.detector_type),
            str(design.units),
        )
        animals = (self._parts.ids, self.stratum_index, self.lost, self.individuals)
        survey = (design.labels, design.strata, design.sampled, design.occasion_table, space)
        return values.digest(*self.records, *animals, *survey, *self._extras.content())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Study) and self._fingerprint == other._fingerprint

    def __hash__(self) -> int:
        return hash(self._fingerprint)
