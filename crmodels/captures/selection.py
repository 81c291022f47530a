"""A part of a study: some of its strata, occasions, detectors or animals."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from crmodels.captures import arrays, carrying, kinds, values
from crmodels.captures.detectors import Detectors
from crmodels.captures.extras import IDENTITY, PERIODS_SKIPPED, timing
from crmodels.captures.records import Records
from crmodels.captures.regroup import refuse_extras
from crmodels.captures.study import Parts, Study
from crmodels.captures.values import Bools, Ints, listed
from crmodels.errors import DataError, warn

STRATUM_NAMES = ("stratum", "session")


class Selection:
    """What to keep of a study. Each `choose_` method narrows it, and `parts` applies it."""

    def __init__(self, data: Study) -> None:
        self.data = data
        self.strata = np.ones(len(data.sampled), dtype=bool)
        self.occasions = np.ones(data.occasions, dtype=bool)
        self.animals = np.ones(data.n, dtype=bool)
        self.detectors = [np.ones(len(array), dtype=bool) for array in data.detectors or ()]

    def choose_strata(self, labels: Any) -> None:
        self.strata &= matching(self.data.strata.index, labels, "stratum")

    def choose_occasions(self, numbers: Any) -> None:
        if not self.data.has_occasions:
            raise DataError("These data hold totals, so occasions cannot be chosen.")
        if self.data.lists is not None and np.asarray(numbers).dtype.kind in "UO":
            numbers = matching(self.data.lists, numbers, "list")
        if np.asarray(numbers).dtype == bool:
            values.one_each(numbers, self.data.occasions, "occasions", "occasions")
            numbers = np.flatnonzero(numbers) + 1
        numbers = np.atleast_1d(values.whole_numbers(numbers, "occasions", 1))
        if numbers.max(initial=0) > self.data.occasions:
            raise DataError(
                f"There is no occasion {numbers.max()}. Choose from 1 to {self.data.occasions}."
            )
        self.occasions &= np.isin(np.arange(1, self.data.occasions + 1), numbers)

    def choose_animals(self, flags: Any) -> None:
        values.one_each(flags, self.data.n, "animals", "animals")
        self.animals &= values.flags(flags, "animals")

    def choose_detectors(self, wanted: Any, column: str | None = None) -> None:
        """By id, or by the value of a covariate."""
        if self.data.detectors is None:
            raise DataError("These data have no detectors to choose from.")
        cells = [
            pd.Series(x.ids) if column is None else x.covariates.reindex(columns=[column])[column]
            for x in self.data.detectors
        ]
        chosen = matching(pd.concat(cells), wanted, column or "detector")
        own = np.split(chosen, np.cumsum([len(x) for x in cells])[:-1])
        self.detectors = [a & b for a, b in zip(self.detectors, own, strict=True)]

    def choose_where(self, column: str, wanted: Any) -> None:
        """By a column of the strata, the detectors or the animals, in that order."""
        data = self.data
        if column in data.strata:
            self.strata &= matching(data.strata[column], wanted, column)
        elif column in design_columns(data):
            self.choose_detectors(wanted, column)
        elif column in data.individuals:
            self.animals &= matching(data.individuals[column], wanted, column)
        elif column in STRATUM_NAMES:
            self.choose_strata(wanted)
        elif column in data.measurements:
            raise DataError(
                f"{column!r} changes between an animal's captures, so it cannot choose animals. "
                f"Give each one value first, as with per_animal={{{column!r}: 'first'}}. If it "
                "names sites or seasons, make it the `stratum`."
            )
        else:
            known = ["stratum", *design_columns(data), *data.individuals]
            raise DataError(f"`where` names {column!r}, but the study has {listed(known, 30)}.")

    def parts(self, may_be_empty: bool = False) -> Parts:
        data, old = self.data, self.data._parts.design
        if not self.animals.all():
            refuse_extras(data, "cut down to some of its animals", *IDENTITY, "batches")
        sampled = data.sampled & self.occasions
        for s, array in enumerate(data.detectors or ()):
            sampled[s] &= array.usage[self.detectors[s]].any(axis=0)
        strata = self.strata & sampled.any(axis=1)
        occasions = self.occasions.copy()
        if not strata.all():
            occasions &= np.cumsum(sampled[strata].sum(axis=0)[::-1])[::-1] > 0
        records, kept = self._records(strata, occasions)
        may_be_empty = may_be_empty or data._extras.unmarked is not None
        if not (len(kept) or (may_be_empty and strata.any())):
            raise DataError("No capture is in the part that was chosen. Choose more.")
        animals = np.unique(data.records.animal[kept])
        design = old.changed(
            old.strata[strata],
            sampled=sampled[strata][:, occasions],
            occasion_table=old.occasion_table[occasions],
            detectors=self._arrays(strata, occasions),
        )
        # Animals that were only counted have no ids to keep.
        is_counted = data.kind in ("removals", "batches") and data._parts.ids is None
        parts = arrays.populate(
            design,
            records._replace(animal=np.searchsorted(animals, records.animal)),
            (np.cumsum(strata) - 1)[data.stratum_index[animals]],
            ids=None if is_counted else data.ids[animals],
            individuals=data.individuals.iloc[animals].reset_index(drop=True),
            lost=self._losses(kept, occasions)[animals],
        )
        carried = carrying.selected(data, strata, occasions, self.detectors, _of_strata)
        carried |= kinds.selected(data, strata, occasions, records)
        extras = data._extras.take(kept)._replace(**carried)
        if "periods" in data.extras or data.states is not None:
            periods = data.periods[occasions]
            times = data.times[np.unique(periods)]
            extras = extras._replace(**timing(len(periods), periods, times))
        notes = (*data.notes, *self._account(strata, len(animals)))
        if data.lists is None and (np.diff(np.unique(data.periods[occasions])) > 1).any():
            notes += (PERIODS_SKIPPED,)
        return parts._replace(has_occasions=data.has_occasions, extras=extras, notes=notes)

    def _records(self, strata: Bools, occasions: Bools) -> tuple[Records, Ints]:
        """The records that stay, with new occasions and detectors, and where they were."""
        animal, occasion, detector, count = self.data.records
        stratum = self.data.stratum_index[animal]
        kept = self.animals[animal] & strata[stratum]
        if self.data.has_occasions:
            kept, occasion = kept & occasions[occasion], (np.cumsum(occasions) - 1)[occasion]
        if self.detectors:
            row = np.cumsum([0, *map(len, self.detectors)])[stratum] + detector
            kept &= np.concatenate(self.detectors)[row]
            detector = np.concatenate([np.cumsum(own) - 1 for own in self.detectors])[row]
        return Records(animal, occasion, detector, count).take(kept), np.flatnonzero(kept)

    def _arrays(self, strata: Bools, occasions: Bools) -> list[Detectors] | None:
        if self.data.detectors is None:
            return None
        return [
            Detectors(
                x.xy[own],
                ids=x.ids[own],
                usage=x.usage[own][:, occasions],
                covariates=x.covariates[own],
            )
            for x, own, is_kept in zip(self.data.detectors, self.detectors, strata, strict=True)
            if is_kept
        ]

    def _losses(self, kept: Ints, occasions: Bools) -> Bools:
        """Who is still lost at their last capture. A loss after the part does not matter."""
        data = self.data
        last = np.zeros(data.n, dtype=np.int64)
        np.maximum.at(last, data.records.animal[kept], data.records.occasion[kept] + 1)
        lost = data.lost & (last == data.last_occasion)
        end = np.flatnonzero(occasions)[-1] + 1
        if (hidden := data.lost & ~lost & (last > 0) & (data.last_occasion < end)).any():
            warn(
                f"Animal {listed(data.ids[hidden])} was lost at a capture that was left out, and "
                "now counts as present to the end. Keep that capture, or leave the animal out."
            )
        return lost

    def _account(self, strata: Bools, n: int) -> list[str]:
        data = self.data
        wanted = int((self.animals & self.strata[data.stratum_index]).sum())
        lines = []
        if wanted < data.n:
            lines.append(f"{data.n - wanted:,} animals outside the chosen part were left out")
        if n < wanted:
            lines.append(f"{wanted - n:,} histories with no capture left were dropped")
        if (idle := self.strata & ~strata).any():
            lines.append(f"stratum {listed(data.strata.index[idle])} has no sampling left")
        return lines


def _of_strata(data: Study, strata: Bools) -> Study:
    chosen = Selection(data)
    chosen.strata &= strata
    return data._of(chosen.parts(may_be_empty=True))


def design_columns(data: Study) -> list[str]:
    """The covariates of the strata and of the detectors."""
    tables = [data.strata, *(array.covariates for array in data.detectors or ())]
    return list(dict.fromkeys(name for table in tables for name in table))


def matching(cells: Any, wanted: Any, column: str) -> Bools:
    """Which cells hold a wanted value, compared as text. Each value must occur."""
    is_several = not isinstance(wanted, str | Mapping) and hasattr(wanted, "__iter__")
    wanted = [values.text_of(x) for x in (wanted if is_several else [wanted])]
    codes, distinct = pd.factorize(np.asarray(cells, dtype=object))
    words = [values.text_of(x) for x in distinct]
    if absent := [x for x in wanted if x not in words]:
        raise DataError(f"No {column!r} is {listed(absent)}. Choose from {listed(words, 20)}.")
    loose = {x.casefold() for x in wanted}
    if alike := [x for x in words if x.casefold() in loose and x not in wanted]:
        warn(f"{column!r} is also typed {listed(alike)}, which was left out. List both to keep it.")
    if unknown := int((codes < 0).sum()):
        warn(
            f"{column!r} is missing {unknown:,} times, and those were left out. Some may belong "
            "to the part that was chosen, whose N is then too low."
        )
    return np.array([word in wanted for word in words] + [False])[codes]
