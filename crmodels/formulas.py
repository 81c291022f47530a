"""One-sided model formulas, their design matrices and the default prior on their coefficients."""

import ast
import re
from collections.abc import Collection
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.tensor import TensorVariable

from crmodels.errors import ModelError
from crmodels.kernels.data import as_data
from crmodels.priors import Default, Priors

SLOPE_SD = 1.5
_QUOTED = re.compile("`([^`]*)`")


class Formula:
    """The formula of one parameter, such as ``"~ time + mass"`` for `p`.

    Attributes
    ----------
    variables : set of str
        The columns that it names.
    terms : list of str
        The names of the design's columns, known after `learn`.
    """

    def __init__(self, text: str, parameter: str):
        check_is_text(text, parameter)
        self.text, self.parameter = text, parameter
        self.is_constant = text.replace(" ", "") in ("~1", "1")
        self.variables: set[str] = set()
        self.terms = ["Intercept"]
        if not self.is_constant:
            self._parse()

    def __str__(self) -> str:
        return f"{self.parameter}={self.text!r}"

    def _parse(self) -> None:
        import formulaic

        try:
            self._formula = formulaic.Formula(self.text)
            self.variables = {str(name) for name in self._formula.required_variables}
        except Exception as error:
            reason = str(error).splitlines()[0]
            raise ModelError(f"The formula {self} cannot be read: {reason}") from error
        if not isinstance(self._formula, formulaic.SimpleFormula) or not len(self._formula):
            raise ModelError(f"The formula {self} must be one-sided, like '~ a + b'.")
        # formulaic leaves out the arguments of scale, center, poly and bs.
        for factor in (factor for term in self._formula for factor in term.factors):
            if factor.eval_method is factor.EvalMethod.PYTHON:
                self.variables |= _names_in(factor.expr)

    def check_names(self, known: Collection[str]) -> None:
        check_names(self.variables, known, str(self))

    def learn(self, frame: pd.DataFrame) -> None:
        """Fix categories and transforms such as ``scale(x)`` from `frame`."""
        if not self.is_constant:
            self._spec = self._evaluate(self._formula, frame).model_spec
            self.terms = list(self._spec.column_names)

    def matrix(self, frame: pd.DataFrame, finite: bool = True) -> np.ndarray:
        """The (rows, terms) design for `frame`."""
        if self.is_constant:
            return np.ones((len(frame), 1))
        design = np.asarray(self._evaluate(self._spec, frame), dtype=np.float64)
        if finite and not np.isfinite(design).all():
            row, column = np.argwhere(~np.isfinite(design))[0]
            where = frame[sorted(self.variables)].iloc[[row]].to_dict("records")[0]
            raise ModelError(
                f"In {self}, the term {self.terms[column]!r} has no finite value at {where}. Fill "
                "in the missing value or change the term. (An individual covariate that must be "
                "positive needs covariates={name: 'lognormal'}.)"
            )
        return design

    def _evaluate(self, formula: Any, frame: pd.DataFrame) -> Any:
        try:
            with np.errstate(all="ignore"):
                return formula.get_model_matrix(frame, na_action="ignore", context={})
        except Exception as error:
            raise ModelError(f"The formula {self} cannot be evaluated: {error}") from error

    def check_rank(self, design: np.ndarray) -> None:
        """Refuse a design in which a term is a combination of those before it."""
        scaled = design / np.maximum(np.abs(design).max(axis=0), 1e-300)
        if np.linalg.matrix_rank(scaled) == len(self.terms):
            return
        term = next(
            term
            for j, term in enumerate(self.terms)
            if np.linalg.matrix_rank(scaled[:, : j + 1]) <= j
        )
        raise ModelError(
            f"The design of {self} is rank-deficient: in these data the term {term!r} is constant, "
            "never occurs, or is a combination of the terms before it. Remove it from the formula."
        )

    def _level_columns(self, design: np.ndarray) -> np.ndarray:
        """The 0/1 columns that sum to one: the intercept, or a factor coded without one."""
        level = np.zeros(len(self.terms), dtype=bool)
        for columns in [[0]] if self.is_constant else map(list, self._spec.term_indices.values()):
            if np.isin(design[:, columns], (0, 1)).all() and (design[:, columns].sum(1) == 1).all():
                level[columns] = True
                break
        return level

    def coefficients(
        self,
        priors: Priors,
        design: np.ndarray,
        centre: float,
        sd: float,
        start: float | None = None,
        intercept: bool = True,
    ) -> TensorVariable:
        """Create `X_coef` over `X_term`.

        By default the linear predictor at the mean of `design` is Normal(centre, sd), and each
        slope is Normal(0, `SLOPE_SD`) per standard deviation of its column (per unit, for a 0/1
        column). The sampler sees those standardised coefficients, so units do not matter.
        Without `intercept`, the first column is left out.
        """
        name, dim = f"{self.parameter}_coef", f"{self.parameter}_term"
        terms, design = (self.terms, design) if intercept else (self.terms[1:], design[:, 1:])
        pm.modelcontext(None).add_coord(dim, terms)
        is_indicator = np.isin(design, (0, 1)).all(axis=0)
        spread = np.where(is_indicator | (np.ptp(design, axis=0) == 0), 1.0, design.std(axis=0))
        to_natural, sds = np.diag(1 / spread), np.full(len(terms), SLOPE_SD)
        level = self._level_columns(design) if intercept else np.zeros(len(terms), dtype=bool)
        to_natural[np.ix_(level, ~level)] = -(design.mean(axis=0) / spread)[~level]
        sds[level] = sd
        first = level * (centre if start is None else start)
        if priors.choose(name) in priors:
            return priors.variable(name, None, start=first, dims=dim)
        if intercept and not level.any():
            raise ModelError(
                f"{self} has no intercept and no factor in its place, so there is no default prior "
                f"for it. Keep the intercept, or give priors[{name!r}]."
            )
        default = Default("Normal", mu=level * centre, sigma=sds)
        standardised = default(f"{name}_standardised", dim)
        priors.starts[standardised.name] = first
        priors.descriptions[name] = f"{default}, for centred and scaled columns"
        return pm.Deterministic(name, (as_data(to_natural) * standardised).sum(axis=1), dims=dim)


def check_is_text(text: Any, parameter: str) -> None:
    if not isinstance(text, str):
        raise ModelError(
            f"{parameter} must be a formula such as '~ 1', not {text!r}. To fix a parameter's "
            f"value, use priors={{{parameter!r}: ...}}."
        )


def check_names(used: set[str], known: Collection[str], formula: str) -> None:
    """Refuse a formula that names a column which is not `known`."""
    for name in sorted(used - set(known)):
        close = get_close_matches(name, list(known), n=1)
        raise ModelError(
            f"The formula {formula} names {name!r}, which is not a column of these data."
            + (f" Did you mean {close[0]!r}?" if close else "")
            + f" It can use: {', '.join(known)}."
        )


def _names_in(code: str) -> set[str]:
    """The columns that a Python term reads, those in backticks included."""
    from formulaic.transforms import TRANSFORMS

    nodes = list(ast.walk(ast.parse(_QUOTED.sub("(0)", code).strip(), mode="eval")))
    called = [node.func for node in nodes if isinstance(node, ast.Call)]
    names = {node.id for node in nodes if isinstance(node, ast.Name) and node not in called}
    return (names - set(TRANSFORMS)) | set(_QUOTED.findall(code))


def distinct(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each kind, in sorted order, and each row's kind. NaN equals NaN."""
    kind = np.zeros(len(table), dtype=np.int64)
    for column in table.T:
        code, values = pd.factorize(column, sort=True, use_na_sentinel=False)
        if len(values) > 1:
            kind = pd.factorize(kind * len(values) + code, sort=True)[0]
    first = np.empty(kind.max(initial=-1) + 1, dtype=np.int64)
    first[kind[::-1]] = np.arange(len(table))[::-1]
    return first, kind


def as_columns(table: pd.DataFrame) -> pd.DataFrame:
    """A table for formulas: text becomes categories and flags become 0 and 1, as plain columns."""
    columns = {}
    for name, column in table.items():
        if pd.api.types.is_numeric_dtype(column):
            whole = not column.isna().any() and not pd.api.types.is_float_dtype(column)
            columns[str(name)] = column.astype(np.int64 if whole else float).to_numpy()
        else:
            columns[str(name)] = pd.Categorical(column).remove_unused_categories()
    return pd.DataFrame(columns, index=pd.RangeIndex(len(table)))


def stratum_columns(strata: pd.DataFrame) -> pd.DataFrame:
    """The strata table, with `stratum` and `session` (the label) and `Session` (0, 1, ...)."""
    labels = pd.Categorical(strata.index, categories=strata.index)
    built_in = {"stratum": labels, "session": labels, "Session": np.arange(len(strata))}
    if isinstance(strata.index.name, str):
        built_in.setdefault(strata.index.name, labels)
    return pd.DataFrame({**built_in, **as_columns(strata)})


def check_complete(table: pd.DataFrame, names: Collection[str], rows: Any, what: str) -> None:
    """Refuse a missing value in any of the named columns of a table of strata, detectors, ..."""
    for name in sorted(set(names) & set(table.columns)):
        if (missing := table[name].isna().to_numpy()).any():
            raise ModelError(
                f"The covariate {name!r} is missing for {what} {np.asarray(rows)[missing][0]}. "
                "Fill it in, or leave it out of the formula."
            )
