"""The variables that detection formulas may name, and frames of their values.

A *key* is a row of floats that fixes all of them: the columns below, then each individual
covariate's code on that occasion. What no formula uses is made equal in all keys, so that equal
keys collapse.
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
from crmodels.observation.covariates.joint import Joint, check_statements
from crmodels.observation.covariates.statements import parse_all

STRATUM, OCCASION, DETECTOR, EVER, PREVIOUS, HERE, FIRST_COVARIATE = range(7)
BEHAVIOUR = {"b": EVER, "B": PREVIOUS, "bk": HERE}


class Variables:
    """Resolve the names in `formulas` against the tables of a study, and let them learn those.

    Attributes
    ----------
    covariates : list of Covariate
        The individual covariates in use, then the mixture's class if `classes` is above one.
    codes : (n, width) array
        The seen animals' values of them. One that changes has a column for each sampled occasion.
    stratum_key, occasion_key : arrays
        For each stratum or occasion, the first one that the model cannot tell from it.
    detector_key : list of arrays
        The same for each stratum's detectors, as indices into all strata's detectors.
    log_effort : (S, sampled occasions) array or None
        Over its mean, for removals whose passes differ in it.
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
        given = parse_all(families)
        individual += [x for x in given if given[x].change and x not in individual]
        known = [*behaviours, *(name for table in tables.values() for name in table), *individual]
        needed = used.union(*(own.predictors for own in given.values()))
        if measured := sorted((needed & set(data.measurements)) - set(known)):
            _ask_for_one_value(data, measured[0])
        check_statements(
            data, given, list(dict.fromkeys([*tables[STRATUM], *tables[OCCASION], *individual]))
        )
        for formula in formulas:
            formula.check_names(list(dict.fromkeys(known)))
        individual = [x for x in individual if x in needed and not self._is_stratum(x, tables)]
        for name in sorted(needed):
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
        self.by_occasion |= any(own.change for own in given.values())
        if self.by_occasion and not data.has_occasions:
            raise ModelError(
                "The formula needs to know on which occasions each animal was caught, but these "
                "data hold only totals. Build them from full histories."
            )

        check_complete(tables[STRATUM], needed, data.strata.index, "stratum")
        check_complete(tables[OCCASION], needed, self._sampled + 1, "occasion")
        self.stratum_key = _first_alike(tables[STRATUM].filter(sorted(needed)))
        self.occasion_key = np.zeros(data.occasions, dtype=np.int64)
        self.occasion_key[self._sampled] = _first_alike(self._tables[OCCASION])
        self.log_effort: np.ndarray | None = None
        if data.effort is not None and np.ptp(used_effort := data.effort[data.sampled]) > 0:
            self._tell_apart(np.where(data.sampled, data.effort / used_effort.mean(), 1))
        self.detector_key: list[np.ndarray] = []
        if arrays:
            check_complete(
                tables[DETECTOR], used, np.concatenate([a.ids for a in arrays]), "detector"
            )
            ends = np.cumsum([len(array) for array in arrays])
            self.detector_key = np.split(_first_alike(self._tables[DETECTOR]), ends[:-1])

        factors = set().union(*(formula.factors for formula in formulas))
        sources = {"stratum": tables[STRATUM], "occasion": tables[OCCASION]}
        self.joint = joint = Joint(data, individual, given, sources, factors, classes, refined)
        self.families = {name: str(own) for name, own in joint.statements.items()}
        self.covariates, self.codes = joint.covariates, joint.seen.codes
        self._measured = [covariate.name for covariate in joint.measured]
        self.has_grid = bool(self._measured)
        if used:
            frame, own = self.frame(self.training_keys()), self._own_tables()
            for formula in formulas:
                formula.learn(frame, own, self._measured)

    def _tell_apart(self, effort: np.ndarray) -> None:
        """Give strata and occasions that differ in their (S, T) effort keys of their own."""
        self.by_occasion, self.log_effort = True, np.log(effort[:, self._sampled])
        self.stratum_key = _first_alike(pd.DataFrame(np.c_[self.stratum_key, effort]))
        self.occasion_key[self._sampled] = np.arange(len(self._sampled))

    def offsets(self, keys: np.ndarray) -> np.ndarray:
        """Columns whose coefficient is one, at each of (rows, width) `keys`."""
        if self.log_effort is None:
            return np.zeros((len(keys), 0))
        return self.log_effort[keys[:, STRATUM].astype(int), keys[:, OCCASION].astype(int), None]

    def _own_tables(self) -> list[pd.DataFrame]:
        """The study's values of the variables, in the tables that they come from."""
        seen, changing = {}, []
        for covariate in self.covariates[: len(self.families)]:
            codes = covariate.codes.ravel()
            known = np.flatnonzero(~np.isnan(codes))
            column = pd.Series(covariate.decode(codes[known]), known)
            if covariate.change is None:
                seen[covariate.name] = column
            else:
                changing.append(pd.DataFrame({covariate.name: column}))
        states = [pd.DataFrame({name: [0, 1]}) for name in self.behaviours]
        return [*self._tables.values(), pd.DataFrame(seen), *changing, *states]

    def _is_stratum(self, name: str, tables: dict[int, pd.DataFrame]) -> bool:
        """Whether an individual covariate only repeats the stratum, or a column of the strata."""
        if name not in self.data.individuals:
            return False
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
        """Keys, broadcast over the arguments. `state` holds b, B and bk; `codes` is an animal's."""
        columns = [self.stratum_key[stratum], self.occasion_key[occasion], detector_key]
        columns += [state.get(name, 0) * (name in self.behaviours) for name in BEHAVIOUR]
        shape = np.broadcast_shapes(
            codes.shape[:-1], *(np.shape(x) for x in [*columns, *state.values()])
        )
        columns += self.joint.on(occasion, codes)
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

    def draw_codes(self, values: Mapping[str, Any], stratum: np.ndarray, rng: Any) -> np.ndarray:
        """The covariates of simulated animals, given their strata."""
        return self.joint.draw(values, stratum, rng)


def _ask_for_one_value(data: Captures, name: str) -> None:
    is_number = pd.api.types.is_numeric_dtype(data.measurements[name])
    others = " or 'mean'" if is_number else ""
    change = "fluctuating normal" if is_number else "drifting categorical"
    or_model = f" Or say how it changes, as with covariates={{{name!r}: {change!r}}}."
    raise ModelError(
        f"{name!r} was measured at each capture, and a formula needs one value an animal. Read "
        f"the file with per_animal={{{name!r}: 'first'}} (or 'last'{others}), or in Python pass "
        "that dict to data.per_animal." + ("" if data.is_spatial else or_model)
    )


def _first_alike(table: pd.DataFrame) -> np.ndarray:
    codes = [pd.factorize(table[name])[0] for name in table]
    first, kind = distinct(np.array(codes).reshape(len(codes), len(table)).T)
    return first[kind]
