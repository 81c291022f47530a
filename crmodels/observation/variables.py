"""The variables that detection formulas may name, and frames of their values.

A *key* is a row of floats that fixes all of them: the columns below, then the codes of the
individual covariates. What no formula uses is made equal in all keys, so that equal keys collapse.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from crmodels.captures import Captures
from crmodels.errors import ModelError
from crmodels.formulas import Formula, as_columns, check_complete, distinct, stratum_columns
from crmodels.formulas.tables import SAME
from crmodels.observation import covariates as models

STRATUM, OCCASION, DETECTOR, EVER, PREVIOUS, HERE, FIRST_COVARIATE = range(7)
BEHAVIOUR = {"b": EVER, "B": PREVIOUS, "bk": HERE}


class Variables:
    """Resolve the names in `formulas` against the tables of a study, and let them learn those.

    Attributes
    ----------
    covariates : list of Covariate
        The individual covariates in use, then the mixture's class if `classes` is above one.
    stratum_key, occasion_key : arrays
        For each stratum or occasion, the first one that formulas cannot tell from it.
    detector_key : list of arrays
        The same for each stratum's detectors, as indices into all strata's detectors.
    """

    def __init__(
        self,
        data: Captures,
        formulas: Sequence[Formula],
        families: Mapping[str, str] | None,
        classes: int = 1,
        refined: bool = False,
    ):
        self.data = data
        self.used = used = set().union(*(formula.variables for formula in formulas))
        self._sampled = np.flatnonzero(data.sampled.any(axis=0))
        tables = {STRATUM: stratum_columns(data.strata), OCCASION: self._occasion_columns()}
        arrays = data.detectors or ()
        if arrays:
            covariates = [array.covariates.reset_index(drop=True) for array in arrays]
            tables[DETECTOR] = as_columns(pd.concat(covariates, ignore_index=True))
        behaviours = list(BEHAVIOUR)[: 3 if arrays else 2]
        individual = [str(name) for name in data.individuals.columns]
        known = [*behaviours, *(name for table in tables.values() for name in table), *individual]
        if measured := sorted((used & set(data.measurements)) - set(known)):
            _ask_for_one_value(data, measured[0])
        for formula in formulas:
            formula.check_names(list(dict.fromkeys(known)))
        individual = [
            name for name in individual if name in used and not self._is_stratum(name, tables)
        ]
        for name in sorted(used):
            owners = sum(name in names for names in (behaviours, individual, *tables.values()))
            if owners > 1:
                raise ModelError(
                    f"{name!r} is ambiguous in a formula: more than one of the built-in terms and "
                    "the tables of strata, occasions, detectors and individuals have it. "
                    "Rename one."
                )
        self._tables = {c: table[[x for x in table if x in used]] for c, table in tables.items()}
        self.behaviours = [name for name in behaviours if name in used]
        self.by_occasion = bool(self.behaviours or len(self._tables[OCCASION].columns))
        if self.by_occasion and not data.has_occasions:
            raise ModelError(
                "The formula needs to know on which occasions each animal was caught, but these "
                "data hold only totals. Build them from full histories."
            )

        check_complete(tables[STRATUM], used, data.strata.index, "stratum")
        check_complete(tables[OCCASION], used, self._sampled + 1, "occasion")
        self.stratum_key = _first_alike(self._tables[STRATUM])
        self.occasion_key = np.zeros(data.occasions, dtype=np.int64)
        self.occasion_key[self._sampled] = _first_alike(self._tables[OCCASION])
        self.detector_key: list[np.ndarray] = []
        if arrays:
            check_complete(
                tables[DETECTOR], used, np.concatenate([a.ids for a in arrays]), "detector"
            )
            ends = np.cumsum([len(array) for array in arrays])
            self.detector_key = np.split(_first_alike(self._tables[DETECTOR]), ends[:-1])

        factors = set().union(*(formula.factors for formula in formulas))
        self.families = models.choose_families(data.individuals, individual, families, factors)
        self.covariates = [
            models.build(data.individuals[name].set_axis(data.ids), family, refined)
            for name, family in self.families.items()
        ]
        if classes > 1:
            self.covariates.append(models.latent_class("class", classes, data.n))
        self._measured = [c.name for c in self.covariates if isinstance(c, models.Normal)]
        self.has_grid = bool(self._measured)
        self.codes = np.array([c.codes for c in self.covariates]).reshape(-1, data.n).T
        if used:
            frame, own = self.frame(self.training_keys()), self._own_tables()
            for formula in formulas:
                formula.learn(frame, own, self._measured)

    def _own_tables(self) -> list[pd.DataFrame]:
        """The study's values of the variables, in the tables that they come from."""
        seen = {}
        for covariate in self.covariates[: len(self.families)]:
            known = np.flatnonzero(~np.isnan(covariate.codes))
            seen[covariate.name] = pd.Series(covariate.decode(covariate.codes[known]), known)
        states = [pd.DataFrame({name: [0, 1]}) for name in self.behaviours]
        return [*self._tables.values(), pd.DataFrame(seen), *states]

    def _is_stratum(self, name: str, tables: dict[int, pd.DataFrame]) -> bool:
        """Whether an individual covariate only repeats the stratum, or a column of the strata."""
        own, data = self.data.individuals[name].astype(str).to_numpy(), self.data
        if name not in tables[STRATUM] and data.is_stratified:
            if (own != data.strata.index.astype(str)[data.stratum_index]).any():
                return False
            tables[STRATUM][name] = as_columns(pd.DataFrame({name: data.strata.index}))[name]
            return True
        column = tables[STRATUM].get(name)
        return (
            column is not None and (column.astype(str).to_numpy()[data.stratum_index] == own).all()
        )

    def _occasion_columns(self) -> pd.DataFrame:
        built_in = {"time": pd.Categorical(self._sampled + 1), "Time": self._sampled}
        own = as_columns(self.data.occasion_table.iloc[self._sampled])
        for name in set(own) & set(built_in):
            raise ModelError(
                f"The occasion table has a column {name!r}, a built-in term. Rename it."
            )
        return pd.DataFrame({**built_in, **own})

    def training_keys(self) -> np.ndarray:
        """Each table's rows equally often, so that ``scale(x)`` means what it does there."""
        columns = {c: np.arange(len(t)) for c, t in self._tables.items() if len(t.columns)}
        columns |= {BEHAVIOUR[name]: np.arange(2) for name in self.behaviours}
        for j, covariate in enumerate(self.covariates):
            known = covariate.codes[~np.isnan(covariate.codes)]
            columns[FIRST_COVARIATE + j] = known if known.size else covariate.nodes
        lengths = [len(column) for column in columns.values()]
        length = math.lcm(*lengths) if math.lcm(*lengths) <= 200_000 else max(*lengths, 200_000)
        keys = np.zeros((length, FIRST_COVARIATE + len(self.covariates)))
        for index, column in columns.items():
            keys[:, index] = np.resize(column, length)
        return keys

    def keys(
        self, stratum: Any, occasion: Any, codes: np.ndarray, detector_key: Any = 0, **state: Any
    ) -> np.ndarray:
        """Keys, broadcast over the arguments. `state` holds b, B and bk; `codes` is (..., V)."""
        columns = [self.stratum_key[stratum], self.occasion_key[occasion], detector_key]
        columns += [state.get(name, 0) * (name in self.behaviours) for name in BEHAVIOUR]
        shape = np.broadcast_shapes(
            codes.shape[:-1], *(np.shape(x) for x in [*columns, *state.values()])
        )
        columns += list(np.moveaxis(codes, -1, 0))
        return np.stack([np.broadcast_to(x, shape) for x in columns], axis=-1).astype(float)

    def frame(self, keys: np.ndarray) -> pd.DataFrame:
        """The values of the variables at each of (rows, width) `keys`."""
        columns: dict[str, Any] = {}
        for index, table in self._tables.items():
            columns |= {name: table[name].array[keys[:, index].astype(int)] for name in table}
        columns |= {name: keys[:, BEHAVIOUR[name]].astype(int) for name in self.behaviours}
        for j, covariate in enumerate(self.covariates[: len(self.families)]):
            columns[covariate.name] = covariate.decode(keys[:, FIRST_COVARIATE + j])
        return pd.DataFrame(columns, index=pd.RangeIndex(len(keys)))

    def recorded(self, keys: np.ndarray) -> dict[str, np.ndarray]:
        """For each measured covariate, which keys have a value that some seen animal has."""
        found = {}
        for j, covariate in enumerate(self.covariates):
            if covariate.name in self._measured:
                known = np.sort(covariate.codes[~np.isnan(covariate.codes)])
                values, near = keys[:, FIRST_COVARIATE + j], SAME * np.ptp(known)
                below = np.searchsorted(known, values - near)
                found[covariate.name] = below < np.searchsorted(known, values + near, "right")
        return found

    def draw_codes(self, values: Mapping[str, Any], size: int, rng: Any) -> np.ndarray:
        """The (size, V) covariates of simulated animals."""
        drawn = [covariate.draw(values, size, rng) for covariate in self.covariates]
        return np.array(drawn).reshape(len(drawn), size).T

    def decode(self, codes: np.ndarray) -> dict[str, Any]:
        return {c.name: c.decode(codes[:, j]) for j, c in enumerate(self.covariates)}


def _ask_for_one_value(data: Captures, name: str) -> None:
    others = " or 'mean'" if pd.api.types.is_numeric_dtype(data.measurements[name]) else ""
    raise ModelError(
        f"{name!r} was measured at each capture, and a formula needs one value an animal. Read "
        f"the file with per_animal={{{name!r}: 'first'}} (or 'last'{others}), or in Python pass "
        "that dict to data.per_animal."
    )


def _first_alike(table: pd.DataFrame) -> np.ndarray:
    codes = [pd.factorize(table[name])[0] for name in table]
    first, kind = distinct(np.array(codes).reshape(len(codes), len(table)).T)
    return first[kind]
