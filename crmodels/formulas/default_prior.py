"""The default prior on a formula's linear predictor, as docs/priors.md states it.

It is made from the functions that the formula can express, never from its columns. So no origin,
unit, order or reference level can change it unless that changes the model.
"""

from collections.abc import Callable, Mapping
from itertools import combinations

import numpy as np
import pandas as pd

from crmodels.errors import ModelError
from crmodels.formulas.formula import Column
from crmodels.formulas.rank import Span, orthonormal, triangle
from crmodels.formulas.tables import distinct, value_codes

SLOPE_SD = 1.5
_FEWEST_TRIALS = 2000
_UNMOVED = 1e-6  # a mean square change, in a function whose own mean square is one


class Effects:
    """Splits what a formula can express into one effect for each set of its variables.

    A function is held as its coefficients on the orthonormal columns of `span`.

    Parameters
    ----------
    frame : DataFrame
        The variables, at every row for which the likelihood needs the formula.
    design : (rows, columns) array
    recorded : dict
        For a covariate that is integrated over a grid, which rows hold an animal's own value.
    evaluate : function
        The design at other rows, with NaN where the study does not define it.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        design: np.ndarray,
        columns: list[Column],
        span: Span,
        recorded: Mapping[str, np.ndarray],
        evaluate: Callable[[pd.DataFrame], np.ndarray],
    ):
        self.frame, self.design, self.columns, self.span = frame, design, columns, span
        self.recorded, self.evaluate = recorded, evaluate
        self.basis = design @ span.to_columns
        self.constant = self.basis.mean(axis=0)
        self.tolerance = max(1e-9, 10 * np.finfo(float).eps * span.cancellation)
        if columns[0].name == "Intercept":
            # Exactly, or an intercept of millions would carry its rounding into the slopes.
            self.constant = self._identity[0] / span.to_columns[0, 0]
        error = self.basis @ self.constant - 1
        self.has_level = bool(np.sqrt(np.mean(error**2)) < self.tolerance)
        self.codes = {name: value_codes(frame[name]) for name in frame}
        self.factors: set[str] = set()

    def root(self) -> np.ndarray:
        """Functions whose sum, with standard normal coefficients, is the prior about the level."""
        used = {column.variables for column in self.columns}
        changes = {name: self._change_with(name) for name in sorted(set().union(*used))}
        subsets = {frozenset(x) for own in used for k in range(4) for x in combinations(own, k)}
        blocks: dict[frozenset[str], np.ndarray] = {}
        for names in sorted(used | subsets, key=lambda x: (len(x), sorted(x))):
            moved = sum((x for name, x in changes.items() if name not in names), 0 * self._identity)
            sizes, directions = np.linalg.eigh(moved)
            functions = directions[:, sizes < _UNMOVED]
            if len(names) == 1:
                self._classify(min(names), functions.shape[1])
            lower = [self.constant[:, None], *(x for key, x in blocks.items() if key < names)]
            blocks[names] = self._effect(names, functions, np.hstack(lower))
        return np.hstack(list(blocks.values()))

    def weights(self, names: frozenset[str], everywhere: bool = False) -> np.ndarray:
        """Equal for each combination of factors' levels, and within it for each distinct row."""
        weight = np.ones(len(self.frame))
        for name in () if everywhere else names & self.recorded.keys():
            weight *= self.recorded[name]
        if not weight.any():
            return self.weights(names, everywhere=True)
        for group in names, names & self.factors:
            codes = np.array([self.codes[name] for name in sorted(group)])
            kind = distinct(codes.reshape(len(group), len(weight)).T)[1]
            weight = weight / np.maximum(np.bincount(kind, weight), 1e-300)[kind]
        return weight / weight.sum()

    @property
    def _identity(self) -> np.ndarray:
        return np.eye(len(self.columns))

    def _change_with(self, name: str) -> np.ndarray:
        """The quadratic form of how much a function changes when this variable alone does."""
        code, rng = self.codes[name], np.random.default_rng(0)
        examples = distinct(code[:, None])[0]
        rows = np.tile(np.arange(len(code)), -(-_FEWEST_TRIALS // len(code)))
        other = (code[rows] + rng.integers(1, max(len(examples), 2), len(rows))) % len(examples)
        changed = self.frame.iloc[rows].reset_index(drop=True)
        changed[name] = self.frame[name].array[examples[other]]
        try:
            change = self.evaluate(changed) - self.design[rows]
        except ModelError:
            # A term has values only for the study's own rows, so go by the names in each.
            own = [name in column.variables for column in self.columns]
            Q = np.linalg.qr(self.span.to_columns[own].T)[0]
            return Q @ Q.T
        change = change[np.isfinite(change).all(axis=1)] @ self.span.to_columns
        # A combination of values far from the study's must not swamp the others.
        reach = 2 * np.linalg.norm(self.basis, axis=1).max()
        change /= np.maximum(np.linalg.norm(change, axis=1, keepdims=True) / reach, 1)
        return change.T @ change / max(len(change), 1)

    def _classify(self, name: str, functions: int) -> None:
        """A number is a factor if it has two values, or the formula gives each its own effect."""
        own = [column.variables == {name} for column in self.columns]
        steps = distinct(self.design[:, own])[1]
        if 2 <= steps.max() + 1 <= functions:
            self.codes[name] = steps
        is_label = not pd.api.types.is_numeric_dtype(self.frame[name])
        if is_label or self.codes[name].max() < max(functions, 2):
            self.factors.add(name)

    def _effect(
        self, names: frozenset[str], functions: np.ndarray, lower: np.ndarray
    ) -> np.ndarray:
        """The `functions` that are orthogonal to the `lower` ones, each at its prior SD."""
        if functions.shape[1] < 2:
            return functions[:, :0]
        for everywhere in False, True:
            weighted = np.sqrt(self.weights(names, everywhere))[:, None] * (self.basis @ functions)
            R = triangle(weighted)
            whole = orthonormal(R, self.tolerance)
            if whole.shape[1] == functions.shape[1]:
                break
        # In these coordinates the weighted inner product is the plain one.
        known = (R @ whole).T @ R @ (functions.T @ lower)
        known /= np.maximum(np.linalg.norm(known, axis=0), 1e-300)
        directions, sizes, _ = np.linalg.svd(known)
        new = functions @ whole @ directions[:, (sizes > max(self.tolerance, 1e-8)).sum() :]
        sd = SLOPE_SD / 2 if names & self.factors else SLOPE_SD
        return new * sd * np.sqrt(2 / (new.shape[1] + 1))
