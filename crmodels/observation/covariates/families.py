"""The distribution of one covariate given its predictors: the base class, and factors."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.special import softmax

from crmodels.formulas import distinct
from crmodels.kernels.data import as_data
from crmodels.kernels.graphs import logsumexp
from crmodels.observation.covariates.changes import Change, Drifting
from crmodels.observation.covariates.predictors import (
    Animals,
    Predictors,
    contrasts,
    create_coefficients,
)
from crmodels.observation.replicates import choose
from crmodels.priors import UNIT, Default, Priors, Theta

_LOGIT_SD = 1.5


class Covariate(ABC):
    """One individual covariate.

    Attributes
    ----------
    codes : (n, width) array
        The seen animals' values as floats or NaN. One that has a `change` has a column for each
        sampled occasion, and any other has one.
    columns : slice
        Where those are among the codes of all covariates.
    nodes : array
        What stands in for an unknown value, if the covariate depends on nothing.
    labels : list or None
        A factor's levels.
    """

    name: str
    codes: np.ndarray
    columns: slice
    nodes: np.ndarray
    labels: Sequence | None = None
    change: Change | None = None
    mean = spread = Predictors()

    @property
    def width(self) -> int:
        return self.codes.shape[1]

    @property
    def is_plain(self) -> bool:
        """Whether it has one value an animal, and one distribution for all animals."""
        return not (self.mean or self.spread or self.change)

    @abstractmethod
    def parameters(self, priors: Priors) -> Theta: ...

    @abstractmethod
    def log_weight(self, theta: Theta, codes: np.ndarray, is_node: np.ndarray) -> TensorVariable:
        """For a plain covariate, the log density of recorded values or the log weight of nodes."""

    @abstractmethod
    def log_density(self, theta: Theta, animals: Animals) -> TensorVariable:
        """The log density of each animal's codes that are not NaN, given its predictors."""

    @abstractmethod
    def draw(
        self, values: Mapping[str, Any], animals: Animals, rng: np.random.Generator
    ) -> np.ndarray:
        """(R, width) codes for animals whose predictors are known."""

    @abstractmethod
    def decode(self, codes: np.ndarray) -> Any:
        """A column in the user's terms."""

    @property
    def _rho_name(self) -> str:
        assert self.change is not None
        return f"{self.name}_{self.change.parameter}"

    def _change_parameters(self, priors: Priors, start: float) -> Theta:
        if self.change is None:
            return {}
        name, default = self._rho_name, Default("Beta", alpha=1.0, beta=1.0)
        priors.never_one.add(name)
        variable = priors.variable(name, default, UNIT, start)
        if isinstance(variable, pt.TensorConstant):
            priors.check_fixed({name: variable.data})
        return {name: variable}

    def _rho(self, theta: Theta) -> TensorVariable:
        return pt.clip(theta[self._rho_name], 1e-100, 1 - 1e-12)


class Categorical(Covariate):
    """A factor. With predictors, each level after the first has a log odds against the first."""

    def __init__(self, name: str, column: pd.Series, width: int = 1):
        values = pd.Categorical(column)
        if not values.isna().all():
            # A level that no animal has would be a class that the prior alone fills with unseen.
            values = values.remove_unused_categories()
        self.name, self.levels, self.labels = name, values.categories, list(values.categories)
        self.codes = np.where(values.codes < 0, np.nan, values.codes).reshape(-1, width)
        self.nodes = np.arange(len(self.levels), dtype=float)
        self.is_number = pd.api.types.is_numeric_dtype(column)

    def parameters(self, priors: Priors) -> Theta:
        if self.mean:
            labels = [f"{level}:{x}" for level in self.levels[1:] for x in self.mean.labels]
            effects = contrasts(len(self.levels))
            root = _LOGIT_SD * np.kron(effects[1:] - effects[0], self.mean.root)
            zero = np.zeros(len(labels))
            own = create_coefficients(priors, self.name, labels, zero, root, zero)
            return {f"{self.name}_coef": own, **self._change_parameters(priors, 0.5)}
        dim, name = f"{self.name}_level", f"{self.name}_probs"
        pm.modelcontext(None).add_coord(dim, list(self.levels))
        counts = (self.codes.reshape(-1, 1) == self.nodes).sum(axis=0) + 1
        shares = priors.simplex(name, dim, counts / counts.sum())
        return {name: shares, **self._change_parameters(priors, 0.5)}

    def log_weight(self, theta: Theta, codes: np.ndarray, is_node: np.ndarray) -> TensorVariable:
        return pt.log(theta[f"{self.name}_probs"])[as_data(codes, "int64")]

    def log_density(self, theta: Theta, animals: Animals) -> TensorVariable:
        # Many animals differ only in their measurements.
        design = np.nan_to_num(self.mean.design(animals))
        own = animals.codes[:, self.columns]
        first, kind = distinct(np.column_stack([own, design.reshape(len(own), -1)]))
        known, codes = ~np.isnan(own[first]), np.nan_to_num(own[first]).astype(np.int64)
        if self.mean:
            K, rows = design.shape[2], np.arange(codes.size).reshape(codes.shape)
            X = np.broadcast_to(design[first], (*codes.shape, K)).reshape(-1, 1, K)
            slopes = pt.concatenate([np.zeros(K), theta[f"{self.name}_coef"]]).reshape((-1, K))
            eta = (as_data(X[:, 0])[:, None] * slopes).sum(axis=2)
            log_shares = (eta - logsumexp(eta)[:, None]).ravel()
            each = log_shares[as_data(rows * len(self.levels) + codes)]
        else:
            each = pt.log(theta[f"{self.name}_probs"])[as_data(codes)]
        if isinstance(self.change, Drifting):
            last, kept = self.change.steps(known, self._rho(theta), as_data)
            same = as_data(codes == codes.ravel()[last], "float64")
            each = pt.log(kept * same + (1 - kept) * pt.exp(each) + 1e-300)
        return (as_data(known, "float64") * each).sum(axis=1)[as_data(kind)]

    def draw(
        self, values: Mapping[str, Any], animals: Animals, rng: np.random.Generator
    ) -> np.ndarray:
        shape = len(animals.stratum), self.width
        if self.mean:
            K, L = len(self.mean.labels), len(self.levels)
            slopes = np.r_[np.zeros(K), values[f"{self.name}_coef"]].reshape(L, K)
            eta = np.broadcast_to(self.mean.design(animals) @ slopes.T, (*shape, L))
            codes = 1.0 * choose(softmax(eta, axis=2).reshape(-1, L), rng).reshape(shape)
        else:
            codes = rng.choice(self.nodes, shape, p=values[f"{self.name}_probs"])
        if self.change is not None:
            for t, gap in enumerate(np.diff(self.change.occasions)):
                stays = rng.random(len(codes)) < values[self._rho_name] ** gap
                codes[stays, t + 1] = codes[stays, t]
        return codes

    def decode(self, codes: np.ndarray) -> Any:
        if self.is_number:
            return pd.to_numeric(self.levels.to_numpy() * 1)[codes.astype(int)]
        return pd.Categorical.from_codes(codes.astype(int), self.levels)


def latent_class(name: str, classes: int, n: int) -> Categorical:
    """The class of a finite mixture: a categorical covariate that is never recorded."""
    return Categorical(name, pd.Series(pd.Categorical([None] * n, range(1, classes + 1))))
