"""Read a user's covariates as the fitted formula read the study's, or refuse them."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from crmodels.abundance.regression import Regression
from crmodels.captures.values import text_of
from crmodels.errors import ModelError
from crmodels.formulas import check_complete


def check_columns(table: pd.DataFrame, names: Iterable[str]) -> None:
    for name in sorted(set(names) - set(table.columns)):
        raise ModelError(f"The new strata lack the column {name!r}, which the model needs. Add it.")
    check_complete(table, list(names), table.index, "the new stratum")


def positions(column: pd.Series, levels: pd.Index) -> np.ndarray:
    """Each value's place among `levels`, or -1. The number 1 and the text "1" are one level."""
    known = {text_of(level): i for i, level in enumerate(levels)}
    return np.array([known.get(text_of(value), -1) for value in column], dtype=np.int64)


def design_for(regression: Regression, table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The fixed design (rows, terms) and the formula's offset (rows,) at new covariates."""
    formula, study = regression.formula.fixed, regression.frame
    columns = {name: _like(study[name], table[name]) for name in formula.variables}
    new = pd.DataFrame(columns, index=pd.RangeIndex(len(table)))
    design = formula.all_columns(new)
    if (unknown := ~regression.coefficients.is_estimable(design)).any():
        row = new[sorted(columns)][unknown].to_dict("records")[0]
        raise ModelError(
            f"The study has no stratum with the combination of levels in {row}, so its effect "
            f"under {formula} is unknown. Use one that it has, or fit without the interaction."
        )
    return design[:, formula.kept], formula.offset(new)


def _like(known: pd.Series, given: pd.Series) -> pd.Categorical | np.ndarray:
    if not isinstance(known.dtype, pd.CategoricalDtype):
        if not pd.api.types.is_numeric_dtype(given):
            raise ModelError(f"{given.name!r} is a number in the study, so give numbers for it.")
        numbers = given.to_numpy(dtype=float)
        is_whole = known.dtype.kind == "i" and (numbers % 1 == 0).all()
        return numbers.astype(np.int64) if is_whole else numbers
    codes = positions(given, known.cat.categories)
    if (codes < 0).any():
        raise ModelError(
            f"The study has no {given.name} {given[codes < 0].tolist()[0]!r}, so its effect is "
            f"unknown. Use one of: {', '.join(map(str, known.cat.categories))}."
        )
    return pd.Categorical.from_codes(codes, dtype=known.dtype)
