"""The linear predictor in a covariate's own model, and the default prior on its coefficients."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.tensor import TensorVariable
from scipy.linalg import helmert

from crmodels.errors import ModelError
from crmodels.kernels.data import as_data
from crmodels.priors import Default, Priors

if TYPE_CHECKING:
    from crmodels.observation.covariates.families import Covariate


class Animals(NamedTuple):
    """Animals, real or supposed: their (R,) strata, and the (R, columns) codes of covariates."""

    stratum: np.ndarray
    codes: np.ndarray


class Term(NamedTuple):
    """A name after the tilde. `known` has its codes in the study, and a factor has `levels`."""

    name: str
    source: "str | Covariate"  # "stratum", "occasion", or another covariate
    known: np.ndarray
    levels: Sequence | None

    @classmethod
    def of_table(cls, column: pd.Series, source: str) -> "Term":
        if pd.api.types.is_numeric_dtype(column):
            return cls(str(column.name), source, column.to_numpy(dtype=float), None)
        factor = pd.Categorical(column)
        return cls(str(column.name), source, factor.codes.astype(float), list(factor.categories))

    def columns(self, animals: Animals) -> np.ndarray:
        """Shape (R or 1, occasions or 1, its columns), with NaN where the value is unknown."""
        if not isinstance(self.source, str):
            codes = animals.codes[:, self.source.columns]
        elif self.source == "stratum":
            codes = self.known[animals.stratum, None]
        else:
            codes = self.known[None]
        if self.levels is None:
            return codes[..., None]
        return (codes[..., None] == np.arange(1, len(self.levels))) + 0 * codes[..., None]


class Predictors:
    """An intercept and a sum of terms.

    Attributes
    ----------
    labels : list of str
    root : (K, K) array
        From independent effects to the coefficients as written. The first is the level, at the
        middle of every term. A unit of any other is a slope of one for each SD, or gives the
        differences between levels an SD of one, so no origin, unit or reference level matters.
    """

    def __init__(self, terms: Sequence[Term] = ()):
        self.terms, self.labels = tuple(terms), ["Intercept"]
        self.places: dict[str, slice] = {}
        for term in terms:
            own = [f"{term.name}[T.{x}]" for x in (term.levels or ())[1:]] or [term.name]
            self.places[term.name] = slice(len(self.labels), len(self.labels) + len(own))
            self.labels += own
        self.root = np.eye(len(self.labels))
        for term in terms:
            place = self.places[term.name]
            if term.levels is None:
                self.root[place, place] = 1 / np.nanstd(term.known)
                self.root[0, place] = -np.nanmean(term.known) / np.nanstd(term.known)
            else:
                effects = contrasts(len(term.levels))
                self.root[0, place], self.root[place, place] = effects[0], effects[1:] - effects[0]

    def __bool__(self) -> bool:
        return bool(self.terms)

    def design(self, animals: Animals) -> np.ndarray:
        """Shape (R, occasions or 1, K)."""
        blocks = [np.ones((len(animals.stratum), 1, 1)), *(x.columns(animals) for x in self.terms)]
        shape = np.broadcast_shapes(*(x.shape[:2] for x in blocks))
        return np.concatenate([np.broadcast_to(x, (*shape, x.shape[2])) for x in blocks], axis=2)

    def tensor(self, coefficients: TensorVariable, animals: Animals, width: int) -> TensorVariable:
        """The predictor for each of `width` columns of each animal, flat. Unknowns count as 0."""
        design = np.nan_to_num(self.design(animals))
        design = np.broadcast_to(design, (len(design), width, design.shape[2]))
        return (as_data(design.reshape(-1, design.shape[2]).T) * coefficients[:, None]).sum(axis=0)


def contrasts(levels: int) -> np.ndarray:
    """(levels, levels - 1) effects that sum to zero, any two of which differ by a unit vector."""
    return helmert(levels).T / np.sqrt(2)


def create_coefficients(
    priors: Priors, name: str, labels: list[str], centre: Any, root: np.ndarray, start: Any
) -> TensorVariable:
    """`name_coef`, by default ``centre + root @ u`` with u standard normal and first at `start`."""
    model, dim, name = pm.modelcontext(None), f"{name}_term", f"{name}_coef"
    if name in model.named_vars:
        raise ModelError(
            f"The model already has {name!r}, which a covariate's model needs. Rename the column."
        )
    model.add_coord(dim, labels)
    if priors.choose(name) in priors:
        return priors.variable(name, None, start=centre + root @ start, dims=dim)
    standardised = Default("Normal", mu=0.0, sigma=1.0)(f"{name}_standardised", dim)
    priors.starts[standardised.name] = start
    priors.descriptions[name] = "Normal(mu=0, sigma=1), for centred and scaled effects"
    value = as_data(centre) + (as_data(root) * standardised).sum(axis=1)
    return pm.Deterministic(name, value, dims=dim)


def resolve(
    owner: str,
    names: Sequence[str],
    tables: Mapping[str, pd.DataFrame],
    covariates: Mapping[str, "Covariate"],
) -> Predictors:
    """The predictors of `owner`, from the tables of strata and occasions and from `covariates`."""
    terms = []
    for name in names:
        if (other := covariates.get(name)) is not None:
            if other.change is not None:
                raise ModelError(
                    f"covariates[{owner!r}] depends on {name!r}, which changes between occasions. "
                    "Only a covariate with one value an animal can come after the tilde."
                )
            terms.append(Term(name, other, other.codes[:, 0], other.labels))
            continue
        source = next(key for key, table in tables.items() if name in table)
        if tables[source][name].nunique() < 2:
            raise ModelError(
                f"covariates[{owner!r}] depends on {name!r}, which has only one value in these "
                "data. Leave it out."
            )
        terms.append(Term.of_table(tables[source][name], source))
    return Predictors(terms)
