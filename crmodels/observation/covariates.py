"""Models of individual covariates, which are unknown for every animal that was not seen.

King et al. (2016), example 1: the covariate has a distribution in the population, and the unseen
animals' values (and seen animals' missing ones) are integrated out.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from crmodels.errors import ModelError, warn
from crmodels.kernels.data import as_data
from crmodels.kernels.graphs import logsumexp
from crmodels.priors import POSITIVE, REAL, Default, Priors, Theta

FAMILIES = ("normal", "lognormal", "categorical")


class Covariate(ABC):
    """`codes` are the seen animals' values as floats or NaN; `nodes` stand in for the unknown."""

    name: str
    codes: np.ndarray
    nodes: np.ndarray

    @abstractmethod
    def parameters(self, priors: Priors) -> Theta: ...

    @abstractmethod
    def log_weight(self, theta: Theta, codes: np.ndarray, is_node: np.ndarray) -> TensorVariable:
        """The log density of recorded values, or the log weight of nodes."""

    @abstractmethod
    def draw(
        self, values: Mapping[str, Any], size: int, rng: np.random.Generator
    ) -> np.ndarray: ...

    @abstractmethod
    def decode(self, codes: np.ndarray) -> Any:
        """A column in the user's terms."""


class Categorical(Covariate):
    def __init__(self, name: str, column: pd.Series):
        values = pd.Categorical(column)
        if not values.isna().all():
            # A level that no animal has would be a class that the prior alone fills with unseen.
            values = values.remove_unused_categories()
        self.name, self.levels = name, values.categories
        self.codes = np.where(values.codes < 0, np.nan, values.codes)
        self.nodes = np.arange(len(self.levels), dtype=float)
        self.is_number = pd.api.types.is_numeric_dtype(column)

    def parameters(self, priors: Priors) -> Theta:
        dim, name = f"{self.name}_level", f"{self.name}_probs"
        pm.modelcontext(None).add_coord(dim, list(self.levels))
        counts = (self.codes[:, None] == self.nodes).sum(axis=0) + 1
        return {name: priors.simplex(name, dim, counts / counts.sum())}

    def log_weight(self, theta: Theta, codes: np.ndarray, is_node: np.ndarray) -> TensorVariable:
        return pt.log(theta[f"{self.name}_probs"])[as_data(codes, "int64")]

    def draw(self, values: Mapping[str, Any], size: int, rng: np.random.Generator) -> np.ndarray:
        return rng.choice(self.nodes, size, p=values[f"{self.name}_probs"])

    def decode(self, codes: np.ndarray) -> Any:
        if self.is_number:
            return pd.to_numeric(self.levels.to_numpy() * 1)[codes.astype(int)]
        return pd.Categorical.from_codes(codes.astype(int), self.levels)


def latent_class(name: str, classes: int, n: int) -> Categorical:
    """The class of a finite mixture: a categorical covariate that is never recorded."""
    return Categorical(name, pd.Series(pd.Categorical([None] * n, range(1, classes + 1))))


class Normal(Covariate):
    """A normal or log-normal covariate.

    Its nodes are a fixed grid about the seen values, so that a formula may transform the covariate
    in any way. `refined` widens and halves the grid, which checks it over the posterior.
    """

    def __init__(self, name: str, column: pd.Series, on_log_scale: bool, refined: bool):
        self.name, self.on_log_scale = name, on_log_scale
        if not pd.api.types.is_numeric_dtype(column):
            raise ModelError(f"The covariate {name!r} is not numeric. Model it as 'categorical'.")
        values = column.astype(float).to_numpy()
        wrong = np.isinf(values) | (on_log_scale & (values <= 0))
        if wrong.any():
            raise ModelError(
                f"The covariate {name!r} is {values[wrong][0]:g} for animal "
                f"{column.index[wrong][0]}, which its model does not allow. Correct the value, "
                "leave it blank if it is unknown, or choose another model in covariates."
            )
        self.codes = np.log(values) if on_log_scale else values
        self.mean, self.sd = np.nanmean(self.codes), np.nanstd(self.codes)
        self.step, reach = (self.sd / 6, 16) if refined else (self.sd / 3, 9)
        count = round(reach * self.sd / self.step)
        self.nodes = self.mean + self.step * np.arange(-count, count + 1)

    def parameters(self, priors: Priors) -> Theta:
        mean, sd = f"{self.name}_mean", f"{self.name}_sd"
        centre = Default("Normal", mu=self.mean, sigma=2 * self.sd)
        spread = Default("LogNormal", mu=np.log(self.sd), sigma=0.5)
        return {
            mean: priors.variable(mean, centre, REAL, self.mean),
            sd: priors.variable(sd, spread, POSITIVE, self.sd),
        }

    def log_weight(self, theta: Theta, codes: np.ndarray, is_node: np.ndarray) -> TensorVariable:
        mean, sd = theta[f"{self.name}_mean"], theta[f"{self.name}_sd"]
        # Normalising over the grid keeps p* and 1 - p* complementary at every parameter value.
        log_total = logsumexp(-(((as_data(self.nodes) - mean) / sd) ** 2) / 2)
        to_density = np.where(is_node, 0, -np.log(self.step) - self.on_log_scale * codes)
        return as_data(to_density) - ((as_data(codes) - mean) / sd) ** 2 / 2 - log_total

    def draw(self, values: Mapping[str, Any], size: int, rng: np.random.Generator) -> np.ndarray:
        return rng.normal(values[f"{self.name}_mean"], values[f"{self.name}_sd"], size)

    def decode(self, codes: np.ndarray) -> Any:
        return np.exp(codes) if self.on_log_scale else codes


def choose_families(
    individuals: pd.DataFrame,
    used: list[str],
    given: Mapping[str, str] | None,
    factors: Collection[str],
) -> dict[str, str]:
    """The model of each individual covariate in a formula. A guess for a measurement is warned.

    `factors` are those that a formula wraps in ``C()``.
    """
    if given is not None and not isinstance(given, Mapping):
        raise ModelError("covariates must be a dict such as {'mass': 'normal'}.")
    families = dict(given or {})
    for name, family in families.items():
        if name not in used:
            raise ModelError(
                f"covariates names {name!r}, which is not an individual covariate in a detection "
                f"formula. The formulas use: {', '.join(used) or 'none'}."
            )
        if family not in FAMILIES:
            raise ModelError(f"covariates[{name!r}] is {family!r}. Use one of {FAMILIES}.")
        if name in factors and family != "categorical":
            raise ModelError(
                f"covariates[{name!r}] is {family!r}, but C({name}) has an effect only for the "
                "values that were recorded, and the unseen would have others. Make it "
                "'categorical', or leave out C()."
            )
    for name in used:
        known = individuals[name].dropna()
        if known.nunique() < 2:
            raise ModelError(
                f"The covariate {name!r} has fewer than two distinct values among the animals "
                "seen, so its effect cannot be estimated. Remove it from the formula."
            )
        if name in families:
            continue
        measured = pd.api.types.is_numeric_dtype(known) and known.nunique() > 2
        measured = measured and name not in factors
        families[name] = "normal" if measured else "categorical"
        if measured:
            warn(
                f"N depends on how {name!r} is distributed among the animals never seen, and no "
                f"model for it was given: it is taken to be normal. Choose with covariates="
                f"{{{name!r}: 'normal'}}, 'lognormal' or 'categorical'."
            )
    return {name: families[name] for name in used}


def build(column: pd.Series, family: str, refined: bool) -> Covariate:
    name = str(column.name)
    if family == "categorical":
        return Categorical(name, column)
    return Normal(name, column, family == "lognormal", refined)
