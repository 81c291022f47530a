"""Values taken at each capture, and the one value an animal that a model can use."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from crmodels.captures.records import Records
from crmodels.captures.study import Parts, Study
from crmodels.captures.values import Ints, listed
from crmodels.errors import DataError

SUMMARIES = ("first", "last", "mean")


def split(table: pd.DataFrame, animal: Ints, n: int) -> tuple[pd.DataFrame, list[str]]:
    """The columns in which each animal has one stated value, a row an animal; and the others."""
    constant, varying = {}, []
    for name, column in table.items():
        codes = pd.factorize(column)[0]
        source, stated = np.empty(n, dtype=np.int64), np.flatnonzero(codes >= 0)
        source[animal] = np.arange(len(animal))
        source[animal[stated]] = stated
        if (codes[stated] == codes[source[animal[stated]]]).all():
            constant[name] = column.iloc[source].reset_index(drop=True)
        else:
            varying.append(str(name))
    return pd.DataFrame(constant, index=pd.RangeIndex(n)), varying


def by_record(table: pd.DataFrame, rows: Records, records: Records) -> pd.DataFrame:
    """A row for each of `records`: the first stated values among the `rows` that it stands for."""
    firsts = table.groupby(list(rows[:3]), sort=False).first()
    return firsts.reindex(pd.MultiIndex.from_arrays(records[:3])).reset_index(drop=True)


def by_animal(
    table: pd.DataFrame, choices: Mapping[str, str], animal: Ints, occasion: Ints
) -> pd.DataFrame:
    """The chosen summary of each named column. Missing values are passed over."""
    order, found = np.lexsort((occasion, animal)), {}
    for name, choice in choices.items():
        if name not in table:
            raise DataError(
                f"`per_animal` names {name!r}, but the measurements are {listed(table) or 'none'}."
            )
        is_number = pd.api.types.is_numeric_dtype(table[name])
        if choice not in (allowed := SUMMARIES[: 2 + is_number]):
            raise DataError(
                f"`per_animal` has {choice!r} for {name!r}, which holds "
                f"{'numbers' if is_number else 'text'}. Choose from {listed(allowed)}."
            )
        if choice != "mean" and (occasion < 0).any():
            raise DataError(f"Totals do not show which {name!r} came {choice}. Use 'mean'.")
        found[name] = table[name].iloc[order].groupby(animal[order]).agg(choice)
    return pd.DataFrame(found, index=pd.RangeIndex(animal.max() + 1))


def per_animal(data: Study, choices: Mapping[str, str]) -> Parts:
    """The study with these measurements made into covariates of the animals."""
    table = data.measurements
    wanted = {name: x for name, x in choices.items() if name not in data.individuals}
    own = by_animal(table, wanted, data.records.animal, data.records.occasion)
    rest = table.drop(columns=list(wanted))
    return data._parts._replace(
        individuals=pd.concat([data.individuals, own], axis=1),
        extras=data._extras._replace(measurements=rest if len(rest.columns) else None),
    )
