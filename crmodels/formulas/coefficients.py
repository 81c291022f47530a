"""The coefficients of a formula in one study: which exist, their prior, and their arithmetic."""

from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy import linalg

from crmodels.errors import ModelError
from crmodels.formulas.default_prior import SLOPE_SD, Effects
from crmodels.formulas.formula import Column, Formula
from crmodels.formulas.rank import MOST_CANCELLATION, span_of
from crmodels.kernels.data import as_data
from crmodels.priors import Default, Priors

_HARMLESS_CANCELLATION = 1e4


class Coefficients:
    """`X_coef` for a formula that has learned a study.

    Where a covariate is far from zero, its terms cancel to the last digits, and a log density made
    from them is too rough to sample. The likelihood then uses standardised columns and
    coefficients. `working_design` and `working` give whichever pair applies.

    Parameters
    ----------
    frame : DataFrame
        The variables, at every row for which the likelihood needs the formula.
    recorded : dict, optional
        For a covariate that is integrated over a grid, which rows hold an animal's own value.
    intercept : bool
        Without it, the first column has no coefficient, and the predictor is up to a constant.
    as_written : bool
        Whether the likelihood needs the coefficients as they are written, whatever the rounding.

    Attributes
    ----------
    terms : list of str
        The formula's columns, less those for combinations of levels that never occur.
    design : (rows, terms) array
    typical : (rows,) array of bool
        The rows whose measured covariates are recorded values.
    span : Span
        Orthonormal columns for `design`.
    to_natural : (terms, terms) array or None
        From `X_coef_standardised` to `X_coef`; None if there is no default prior.
    """

    def __init__(
        self,
        formula: Formula,
        frame: pd.DataFrame,
        recorded: Mapping[str, np.ndarray] | None = None,
        intercept: bool = True,
        as_written: bool = False,
    ):
        self.formula, self.name = formula, f"{formula.parameter}_coef"
        self.first = int(not intercept)
        frame, recorded = frame[sorted(formula.variables)], recorded or {}
        full = formula.all_columns(frame)
        self.span = span = span_of(full)
        self._dropped = np.setdiff1d(np.arange(full.shape[1]), span.kept)
        self.design = full[:, span.kept] if self._dropped.size else full
        basis = self.design @ span.to_columns
        self._aliases = span.to_columns @ (basis.T @ full[:, self._dropped] / len(full))
        self._sizes = np.abs(full[:, self._dropped]).max(axis=0)
        for column in (formula.columns[j] for j in self._dropped):
            if not column.may_repeat:
                self._refuse(column, frame)
        if not span.kept.size:
            self._refuse(formula.columns[0], frame)
        columns = [formula.columns[j] for j in span.kept]
        formula.kept = span.kept
        self.terms = formula.terms

        effects = Effects(frame, self.design, columns, span, recorded, self._where_defined)
        self.to_natural: np.ndarray | None = None
        self.is_standardised = False
        self.typical = np.all([np.ones(len(frame), bool), *recorded.values()], axis=0)
        self.typical |= not self.typical.any()
        if effects.has_level:
            self.to_natural = self._standardise(effects)
            sums = np.abs(self.design[self.typical]).max(axis=0) @ np.abs(self.to_natural)
            if sums.max() > 4 * MOST_CANCELLATION:
                self._refuse(columns[sums.argmax()], frame)
            self.is_standardised = sums.max() > _HARMLESS_CANCELLATION and not as_written
        offsets = frozenset().union(*(own.variables for own in formula.offsets))
        self.mean_offset = effects.weights(offsets) @ formula.offset(frame) if offsets else 0.0

    def _refuse(self, column: Column, frame: pd.DataFrame) -> NoReturn:
        numbers = frame[sorted(column.variables)].select_dtypes("number")
        far = [x for x, v in numbers.items() if abs(v.mean()) > 30 * v.std() > 0]
        reason = (
            f"; or {far[0]!r} is so far from zero that rounding makes it one. Then subtract a "
            f"round number from {far[0]}, or use center({far[0]}) or poly({far[0]}, degree). "
            "Otherwise remove"
            if far
            else ". Remove"
        )
        raise ModelError(
            f"The design of {self.formula} is rank-deficient: in these data the term "
            f"{column.name!r} is constant, never occurs, or is a combination of the terms before "
            f"it{reason} it from the formula."
        )

    def _standardise(self, effects: Effects) -> np.ndarray:
        """The level, and a triangular root of the rest, which small changes of data move little."""
        constant, root = effects.constant, effects.root() / SLOPE_SD
        self.level = level = int(np.argmax(np.abs(constant) > 0.4 * np.abs(constant).max()))
        if root.shape[1] < len(constant) - 1:
            raise ModelError(
                f"The terms of {self.formula} are too nearly combinations of each other. Remove "
                "one, or centre the covariates."
            )
        if root.size:
            others = np.delete(root - np.outer(constant, root[level] / constant[level]), level, 0)
            triangular, rotation = linalg.rq(others, mode="economic")
            root = root @ rotation.T * np.sign(np.diag(triangular))
        root = np.insert(root, level, constant, axis=1)
        self._from_natural = np.linalg.solve(root, self.span.from_columns)
        return self.span.to_columns @ root

    def is_estimable(self, full: np.ndarray) -> np.ndarray:
        """Which rows of `Formula.all_columns` have only combinations of levels that occurred."""
        kept, dropped = full[:, self.span.kept], full[:, self._dropped]
        error = np.abs(dropped - kept @ self._aliases)
        rounding = 1e-12 * np.abs(kept) @ np.abs(self._aliases)
        return (error <= 1e-6 * (np.abs(dropped) + self._sizes) + rounding).all(axis=1)

    def _where_defined(self, frame: pd.DataFrame) -> np.ndarray:
        full = self.formula.all_columns(frame, finite=False)
        with np.errstate(invalid="ignore"):
            return np.where(self.is_estimable(full)[:, None], full[:, self.span.kept], np.nan)

    def is_tight(self, moves: np.ndarray) -> bool:
        """Whether a unit mix of these (terms, k) moves nears the default prior's SD for a slope."""
        standardised = self._from_natural[self.first :, self.first :] @ moves
        return bool(np.linalg.norm(standardised, 2) > 0.7 * SLOPE_SD)

    def working_design(self, design: np.ndarray) -> np.ndarray:
        """The columns that `working` multiplies, from those of the formula."""
        return (design @ self.to_natural if self.is_standardised else design)[:, self.first :]

    def working(self, coefficients: Any) -> Any:
        """`X_coef`, as a tensor or as draws (..., terms), for the columns of `working_design`."""
        if not self.is_standardised:
            return coefficients
        inverse = self._from_natural[self.first :, self.first :]
        if isinstance(coefficients, np.ndarray):
            return coefficients @ inverse.T
        made, own, standardised, product = getattr(coefficients.tag, "source", [None] * 4)
        if made is not coefficients or not np.array_equal(own, self._from_natural):
            return (as_data(inverse) * coefficients).sum(axis=1)
        # The difference is exactly zero, unless an intervention has replaced X_coef.
        return standardised + (as_data(inverse) * (coefficients - product)).sum(axis=1)

    def kernel_design(self, frame: pd.DataFrame, design: np.ndarray | None = None) -> np.ndarray:
        """`working_design` at `frame`, then the offset if there is one."""
        columns = self.working_design(self.formula.matrix(frame) if design is None else design)
        offset = [self.formula.offset(frame)] if self.formula.offsets else []
        return np.column_stack([columns, *offset])

    def kernel_vector(self, coefficients: TensorVariable) -> TensorVariable:
        """What `kernel_design` multiplies: an offset's coefficient is one."""
        working = self.working(coefficients)
        return pt.concatenate([working, np.ones(1)]) if self.formula.offsets else working

    def create(
        self,
        priors: Priors,
        centre: float,
        sd: float,
        start: float | None = None,
        stretch: float = 1.0,
    ) -> TensorVariable:
        """Create `X_coef` over `X_term`. By default its level is Normal(centre, sd).

        `stretch` widens the default prior of the other effects, for a link of another scale.
        """
        name, dim, first = self.name, f"{self.formula.parameter}_term", self.first
        pm.modelcontext(None).add_coord(dim, self.terms[first:])
        priors.coefficients[name] = self
        start = centre if start is None else start
        if self.to_natural is None:
            if priors.choose(name) in priors:
                return priors.variable(name, None, start=0.0, dims=dim)
            raise ModelError(
                f"{self.formula} has no intercept and no factor in its place, so there is no "
                f"default prior for it. Keep the intercept, or give priors[{name!r}]."
            )
        to_natural = self.to_natural[first:, first:]
        is_level = (np.arange(len(self.terms)) == self.level)[first:]
        if priors.choose(name) in priors:
            natural = to_natural @ is_level * start
            return priors.variable(name, None, start=natural, dims=dim)
        sigma = np.where(is_level, sd, stretch * SLOPE_SD)
        default = Default("Normal", mu=np.where(is_level, centre, 0.0), sigma=sigma)
        standardised = default(f"{name}_standardised", dim)
        priors.starts[standardised.name] = is_level * start
        priors.descriptions[name] = f"{default}, for centred and scaled effects"
        product = (as_data(to_natural) * standardised).sum(axis=1)
        coefficients = pm.Deterministic(name, product, dims=dim)
        if self.is_standardised:
            coefficients.tag.source = coefficients, self._from_natural, standardised, product
        return coefficients
