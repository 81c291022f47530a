"""The linear predictor of one parameter of an open population, as a sparse table of cells."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from crmodels.errors import ModelError
from crmodels.formulas import Coefficients, check_complete, distinct
from crmodels.formulas.grouped import LogLinear
from crmodels.observation.open.terms import CLASS, Axes

MOST_VALUES = 30_000_000  # of a dense design
_MOST_LEARNED = 200_000  # rows


class Places(NamedTuple):
    """Where a parameter is wanted: at the `needed` entries of an array whose first axis is `units`.

    `rows` has for each axis its table's rows, in a shape that broadcasts to that of `needed`.
    """

    units: pd.DataFrame
    rows: Mapping[str, np.ndarray]
    needed: np.ndarray

    def flat(self, values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(values, self.needed.shape)[self.needed]

    @property
    def unit(self) -> np.ndarray:
        return self.flat(np.arange(len(self.units)).reshape(-1, *[1] * (self.needed.ndim - 1)))


class Cells(NamedTuple):
    """The predictor at an entry is its row of `design`, plus its unit's row of `own_design`."""

    design: sparse.csr_array
    cell: np.ndarray  # in the shape of `needed`, and -1 where that is false
    own_design: sparse.csr_array
    own: np.ndarray  # (units,), and -1 for none

    def at(self, vector: np.ndarray) -> np.ndarray:
        own = np.r_[self.own_design @ vector, 0.0][self.own]
        return np.r_[self.design @ vector, 0.0][self.cell] + own.reshape(
            -1, *[1] * (self.cell.ndim - 1)
        )


class Predictor:
    """A formula, its random intercepts, and any steps between the classes of a mixture.

    Terms of measured covariates that do not change with time are kept apart from the rest, so the
    table grows with animals plus periods, and not with their product.

    Parameters
    ----------
    measured : set of str
        The individual covariates that take many values.
    classes : int
        The classes of a mixture that differ in this parameter, or 1.
    """

    def __init__(self, formula: LogLinear, axes: Axes, measured: set[str], classes: int = 1):
        self.formula, self.name, self.classes = formula, formula.fixed.parameter, classes
        used = formula.variables
        tables = {axis: table[[x for x in table if x in used]] for axis, table in axes.items()}
        self.axes = {axis: table for axis, table in tables.items() if len(table.columns)}
        self._kinds = {axis: kinds_of(table) for axis, table in self.axes.items()}
        varying = {name for table in self.axes.values() for name in table}
        self.lifelong = sorted(used - varying) + [CLASS] * (classes > 1)
        self.measured = sorted(used & measured)
        self.is_constant = formula.fixed.is_constant and not formula.groups and classes == 1

    def learn(
        self,
        places: Places,
        period: np.ndarray,
        tables: list[pd.DataFrame],
        recorded: Mapping[str, np.ndarray] | None = None,
        may_split: bool = True,
    ) -> Cells:
        """Fix the formula's meaning and its coefficients by the study's own `places`.

        `period` is that of each place. `tables` are the study's own values of the lifelong
        variables. `recorded` says which units' measurements are an animal's, and not a grid's.
        """
        self._learn_formula(places, tables, set(recorded or ()))
        fixed, varying = self.formula.fixed, self.formula.variables - set(self.lifelong)
        terms = [x.variables for x in fixed.columns] + [x.variables for x in fixed.offsets]
        own = set().union(*(x for x in terms if not x.isdisjoint(self.measured)))
        self._own = sorted(own) if may_split and own.isdisjoint(varying) else []

        # Every cell and every unit's own part, and all their pairs where those are few.
        first, cell = self._distinct(places)
        unit = places.unit
        if self._own:
            kind = kinds_of(places.units[self._own])[unit]
            pairs = distinct(np.column_stack([kind, cell]))[0]
            few = np.r_[first, distinct(kind[:, None])[0]]
            first = pairs if len(pairs) <= _MOST_LEARNED else few
        if len(first) * len(fixed.columns) > MOST_VALUES:
            raise ModelError(
                f"{fixed} has {len(fixed.columns)} terms at {len(first):,} combinations of its "
                "variables, which is too many. Round the measured covariates, or do not cross them "
                "with what changes over time."
            )
        frame = _without_unused_levels(self._frame(places, first))
        known = {x: is_own[unit[first]] for x, is_own in (recorded or {}).items() if x in frame}
        self.linear = Coefficients(fixed, frame, known)
        self.levels = {x: pd.Categorical(frame[x]).categories for x in self.formula.groups}
        self._centre = self.linear.design[self.linear.typical].mean(axis=0)
        self._describe(places, period, tables)
        return self.tabulate(places)

    def _learn_formula(self, places: Places, tables: list[pd.DataFrame], grid: set[str]) -> None:
        """Each table's rows count equally often, so ``scale(x)`` means what it does there."""
        own = [table[[x for x in table if x in self.lifelong]].dropna() for table in tables]
        for axis, table in self.axes.items():
            rows = np.flatnonzero(np.bincount(places.flat(places.rows[axis])))
            row = "occasion" if self.name == "p" else "the interval after period"
            check_complete(table.iloc[rows], list(table), rows + 1, row)
            own.append(table.iloc[rows])
        own = [_without_unused_levels(table) for table in own if len(table.columns)]
        lengths = [len(table) for table in own]
        length = min(math.lcm(*lengths), max([*lengths, _MOST_LEARNED]))
        columns = {
            name: table[name].array[np.arange(length) % len(table)]
            for table in own
            for name in table
        }
        self.formula.fixed.learn(pd.DataFrame(columns, index=range(length)), own, grid)

    def _describe(self, places: Places, period: np.ndarray, tables: list[pd.DataFrame]) -> None:
        """Keep a row for each period and combination of the variables, measurements aside."""
        period = places.flat(period)
        first = distinct(np.column_stack([period, *self._keys(places, self.measured)]))[0]
        means = {x: table[x].mean() for table in tables for x in table if x in self.measured}
        self.rows = self._frame(places, first).assign(**means)
        self.period = period[first]

    def _keys(self, places: Places, without: list[str]) -> list[np.ndarray]:
        keys = [kinds_of(places.units[[x for x in self.lifelong if x not in without]])[places.unit]]
        return keys + [places.flat(kind[places.rows[axis]]) for axis, kind in self._kinds.items()]

    def _distinct(self, places: Places) -> tuple[np.ndarray, np.ndarray]:
        return distinct(np.column_stack(self._keys(places, self.measured if self._own else [])))

    def _frame(self, places: Places, entries: np.ndarray) -> pd.DataFrame:
        unit = places.unit[entries]
        columns = {name: places.units[name].array[unit] for name in self.lifelong}
        for axis, table in self.axes.items():
            rows = places.flat(places.rows[axis])[entries]
            columns |= {name: table[name].array[rows] for name in table}
        return pd.DataFrame(columns, index=pd.RangeIndex(len(entries)))

    def tabulate(self, places: Places) -> Cells:
        """The cells at any places."""
        first, found = self._distinct(places)
        cell = np.full(places.needed.shape, -1, dtype=np.int32)
        cell[places.needed] = found
        own = np.full(len(places.units), -1)
        if not self._own:
            design = self.design(self._frame(places, first))
            return Cells(design, cell, design[:0], own)
        unit = places.unit
        examples, kind = distinct(kinds_of(places.units[self._own])[unit, None])
        own[unit] = kind
        common = self.design(self._frame(places, first), "common")
        return Cells(common, cell, self.design(self._frame(places, examples), "own"), own)

    def design(self, frame: pd.DataFrame, part: str = "whole") -> sparse.csr_array:
        """The columns of the formula, its offset, its random intercepts and the classes' steps.

        The "own" part is what the terms of measured covariates differ from their mean by, and the
        "common" part is the rest.
        """
        fixed, size = self.formula.fixed, len(frame)
        frame = _without_unused_levels(frame)
        matrix = fixed.matrix(frame) if size else np.zeros((0, len(self._centre)))
        offsets = fixed.offsets if size else []
        if part != "whole":
            apart = np.array([not x.variables.isdisjoint(self.measured) for x in fixed.columns])
            apart = apart[fixed.kept]
            if part == "own":
                matrix = np.where(apart, matrix - self._centre, 0.0)
            else:
                matrix = np.where(apart, self._centre, matrix)
            offsets = [
                x for x in offsets if x.variables.isdisjoint(self.measured) == (part == "common")
            ]
        blocks: list[Any] = [self.linear.working_design(matrix)]
        if fixed.offsets:
            blocks.append(sum((x.matrix(frame) for x in offsets), np.zeros((size, 1))))
        counted = np.full(size, float(part != "own"))
        for name, levels in self.levels.items():
            if ((level := levels.get_indexer(frame[name])) < 0).any():
                raise ModelError(f"In {fixed}, (1|{name}) has a level that the study did not have.")
            blocks.append(sparse.csr_array((counted, (range(size), level)), (size, len(levels))))
        if self.classes > 1:
            steps = frame[CLASS].to_numpy()[:, None] > np.arange(1, self.classes)
            blocks.append(steps * counted[:, None])
        design = sparse.hstack([sparse.csr_array(x) for x in blocks], format="csr")
        design.eliminate_zeros()
        return design


def kinds_of(table: pd.DataFrame) -> np.ndarray:
    """A number for each row, which equal rows share."""
    codes = [pd.factorize(table[name], sort=True)[0] for name in table]
    return distinct(np.array(codes).reshape(len(codes), len(table)).T)[1]


def _without_unused_levels(table: pd.DataFrame) -> pd.DataFrame:
    factors = table.select_dtypes("category")
    return table.assign(**{str(x): factors[x].cat.remove_unused_categories() for x in factors})
