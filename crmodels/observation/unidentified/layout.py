"""Reduce a study with unidentified records to the tables of `kernels.joint.plan`."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from crmodels.captures import Captures
from crmodels.errors import ModelError
from crmodels.formulas import distinct
from crmodels.kernels.joint import plan as tables
from crmodels.kernels.joint.plan import Plan
from crmodels.kernels.simd import LANES
from crmodels.observation.spatial.model import Spatial
from crmodels.observation.unidentified.roster import Roster, Scheme

Counts = dict[int, pd.DataFrame]
"""Records without an identity, by whether their animals are `MARKED` or `UNMARKED`."""


class Columns:
    """One stratum's columns: its detectors, on each set of occasions that are alike."""

    def __init__(self, single: Spatial, stratum: int):
        assert single.data.detectors is not None
        self.array = array = single.data.detectors[stratum]
        detector, occasion = np.nonzero(array.usage)
        keys = np.column_stack([single.variables.occasion_key[occasion], detector])
        first, column = distinct(keys)
        self.detector, self.occasion = detector[first], occasion[first]
        self.effort = np.bincount(column, array.usage[detector, occasion])
        self._column = np.full(array.usage.shape, -1)
        self._column[detector, occasion] = column

    def of_record(self, occasion: int, detector: int) -> int:
        """Where only totals are known, the formulas cannot tell occasions apart."""
        return int(
            self._column[detector].max() if occasion < 0 else self._column[detector, occasion]
        )

    def of_count(self, occasion: int, detector: int) -> tuple[tuple[int, float], ...]:
        """The columns that a count sums, with weights that add to one."""
        where = tuple(slice(None) if i < 0 else slice(i, i + 1) for i in (detector, occasion))
        column, usage = self._column[where], self.array.usage[where]
        used, which = np.unique(column[usage > 0], return_inverse=True)
        weights = np.bincount(which, usage[usage > 0]) / usage.sum()
        return tuple(zip(used.tolist(), weights.tolist(), strict=True))


class Layout:
    """The plan, and what its settings mean.

    Attributes
    ----------
    design : (settings, 3, coefficients) array
        As `Spatial.design`. With marking, each kind of animal has one more setting after these.
    first_setting : (kinds,) array
    single_case : (cases,) array
        The case that `single` has for each known animal, and for each stratum's others.
    """

    def __init__(self, single: Spatial, roster: Roster, scheme: Scheme, counts: Counts):
        self._single, self._roster, data = single, roster, single.data
        self._marking, self._strata = data.marking, range(len(data.strata))
        self.columns = [Columns(single, s) for s in self._strata]
        self._origins = np.array([mask.points[0] for mask in single.masks])
        traps = self._traps = () if self._marking is None else self._marking.detectors or ()
        sizes = np.array([len(own.effort) for own in self.columns]) + ([*map(len, traps)] or 0)
        self._sizes = -(-sizes // LANES) * LANES
        self.longest = int(self._sizes.max())

        used = single.owner < single.G + single.Z
        stratum = single.stratum_of_case[single.owner[used]]
        first, kind_of = distinct(np.column_stack([stratum, single.codes[used]]))
        self.kind_stratum, self.kind_codes = stratum[first], single.codes[first]
        unnamed = single.G + np.r_[roster.stratum[data.n :], self._strata]
        self.single_case = np.r_[single.group, unnamed].astype(np.int64)
        columns, settings = self._columns()
        records, profiles, ends = self._records(data)
        self.plan = Plan(
            np.array(
                [(single.detection.shape, single.detection.form, self.longest)], tables.HEADER
            ),
            self._cases(scheme, ends),
            _table(
                tables.STRATUM,
                first_cell=single.cell_starts,
                width=single.cell_sides[:, 0],
                height=single.cell_sides[:, 1],
                columns=self._sizes,
                given=roster.given,
            ),
            single.points - np.repeat(self._origins, single.cell_counts, axis=0),
            kind_of,
            columns,
            settings,
            records,
            profiles,
            *self._cells(counts),
        )

    def components(self, case: int) -> np.ndarray:
        """Those of one of `single`'s cases: a class of animal for each value of the covariates."""
        return self._single.starts[case] + np.arange(self._single.sizes[case])

    def links(self, components: np.ndarray | int, vector: np.ndarray) -> np.ndarray:
        """(..., columns, 3): the links of components of one stratum, at its detectors."""
        kinds = self.plan.kind_of[components]
        size = len(self.columns[self.kind_stratum[np.ravel(kinds)[0]]].effort)
        settings = self.plan.settings.reshape(-1, self.longest)[kinds, :size]
        return (self.design @ vector[: self.design.shape[2]])[settings]

    def _columns(self) -> tuple[np.ndarray, np.ndarray]:
        variables, kinds = self._single.variables, len(self.kind_stratum)
        keys = []
        for s, codes in zip(self.kind_stratum, self.kind_codes, strict=True):
            own = self.columns[s]
            keys.append(
                variables.keys(s, own.occasion, codes, variables.detector_key[s][own.detector])
            )
        first, setting = distinct(flat := np.vstack(keys))
        self.design = self._single.design_at(flat[first])
        runs = np.split(setting, np.cumsum([len(x) for x in keys])[:-1])
        self.first_setting = np.array([run[0] for run in runs])
        if self._traps or len(self._roster.fixes):
            self._check_one_range(runs)

        columns, settings = np.zeros((4, kinds, self.longest)), np.zeros((kinds, self.longest), int)
        for k, (s, run) in enumerate(zip(self.kind_stratum, runs, strict=True)):
            own, end = self.columns[s], len(run)
            columns[:2, k, :end] = (own.array.xy[own.detector] - self._origins[s]).T
            columns[tables.SIGHTING, k, :end] = own.effort
            settings[k], settings[k, :end] = run[-1], run
            if self._traps:
                traps, at = self._traps[s], slice(end, end + len(self._traps[s]))
                columns[:2, k, at] = (traps.xy - self._origins[s]).T
                columns[tables.MARKING, k, at] = traps.usage.sum(axis=1)
                settings[k, end:] = len(self.design) + k
        return columns.reshape(4, -1), settings.ravel().astype(np.int64)

    def _check_one_range(self, runs: list[np.ndarray]) -> None:
        if any(np.ptp(self.design[run, 1:], axis=0).any() for run in runs):
            raise ModelError(
                "Telemetry and marking take one sigma for each animal, and the formula lets it "
                "differ among detectors or occasions. Put those terms in the formula for lambda0."
            )

    def _records(self, data: Captures) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        stratum, found = self._roster.stratum, Counter[tuple[int, int, int]]()
        for i, t, detector, count in zip(*(x.tolist() for x in data.records), strict=True):
            found[i, self.columns[stratum[i]].of_record(t, detector), -1] += count
        profiles: dict[bytes, int] = {}
        if (marking := self._marking) is not None:
            animals = self._roster.at_marking[marking.records.animal]
            for i, t, trap, count in zip(animals, *marking.records[1:], strict=True):
                usage, start = self._traps[stratum[i]].usage, len(self.columns[stratum[i]].effort)
                t, profile = t if t >= 0 else np.argmax(usage[trap] > 0), -1
                if marking.detector_type != "count":
                    # A trap holds an animal, so on that occasion all of them compete for it.
                    rivals = np.arange(len(usage)) == trap
                    rivals |= marking.detector_type != "proximity"
                    row = np.zeros(self.longest)
                    row[start : start + len(usage)] = usage[:, t] * rivals
                    profile = profiles.setdefault(row.tobytes(), len(profiles))
                found[i, start + trap, profile] += count
        keys = sorted(found)
        records = np.array([(c, found[i, c, p], p) for i, c, p in keys], tables.RECORD)
        ends = np.searchsorted([i for i, _, _ in keys], np.arange(len(self.single_case) + 1))
        return records, np.frombuffer(b"".join(profiles)).reshape(-1, self.longest).copy(), ends

    def _cases(self, scheme: Scheme, ends: np.ndarray) -> np.ndarray:
        roster, single, others = self._roster, self._single, np.zeros(len(self._strata))
        fixes, mean, squares = roster.spread(roster.fixes)
        x, y = ((mean - self._origins[roster.stratum]) * (fixes > 0)[:, None]).T
        return _table(
            tables.CASE,
            stratum=np.r_[roster.stratum, self._strata],
            first_kind=single.starts[self.single_case],
            mark=np.r_[np.ones(len(fixes)), others + (scheme == "thinning")],
            start=ends[:-1],
            stop=ends[1:],
            fixes=np.r_[fixes, others],
            x=np.r_[x, others],
            y=np.r_[y, others],
            squares=np.r_[squares, others],
            weight=np.r_[roster.spread(roster.places)[0], others],
        )

    def _cells(self, counts: Counts) -> tuple[np.ndarray, ...]:
        """Counts whose means are in proportion share a cell."""
        found: list[Counter] = [Counter() for _ in range(2 * len(self._strata))]
        for mark, table in counts.items():
            for s, t, detector, count in table.to_numpy().tolist():
                found[2 * s + mark][self.columns[s].of_count(t, detector)] += count
        blocks, cells, entries, totals = [], [], [], []  # type: ignore[var-annotated]
        for b, block in enumerate(found):
            start = len(cells)
            for terms, count in [*block.items(), *[(((0, 1.0),), 0)] * (-len(block) % LANES)]:
                cells.append((len(entries), len(entries) + len(terms)))
                entries += terms
                totals.append(count)
            own = self.columns[b // 2]
            is_total = len(block) == 1 and own.of_count(-1, -1) in block
            share = 1 / own.effort.sum() if is_total else 0.0
            blocks.append((start, len(cells), set(map(len, block)) == {1}, share))
        runs = np.array(blocks, tables.BLOCK), np.array(cells, tables.RUN)
        return *runs, np.array(entries, tables.ENTRY), np.array([totals], dtype=float)


def _table(row: np.dtype, **columns: Any) -> np.ndarray:
    table = np.zeros(len(next(iter(columns.values()))), row)
    for name, values in columns.items():
        table[name] = values
    return table
