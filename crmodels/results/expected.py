"""Expected abundance from the draws of a log-linear model, for its own rows or for new ones."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from crmodels.abundance.families import BetaBinomial
from crmodels.abundance.regression import Regression
from crmodels.draws import flat
from crmodels.errors import ModelError
from crmodels.results.space import geography_of
from crmodels.specification import TOTAL_PARAMETERS, Fit

_BLOCK = 2_000_000  # numbers held at once: a mask can have millions of cells


class Predictor:
    """The linear predictor of a fitted `Regression`, with the intercept that a free total implies.

    Attributes
    ----------
    coefficients : (size, terms) array
    effects : dict
        For each random intercept, its levels' effects, shape (size, levels).
    """

    def __init__(self, fit: Fit, regression: Regression, rng: np.random.Generator):
        self.regression = regression
        self.effects = {name: fit.values[f"{name}_effect"] for name in regression.formula.groups}
        self.coefficients = fit.values.get(regression.coefficient_name, np.empty((fit.size, 0)))
        if regression.free_total:
            self.coefficients = np.column_stack([np.zeros(fit.size), self.coefficients])
            # The total is the sum of the strata's means, each with its own gamma noise.
            noise = fit.values.get("stratum_noise", 1.0)
            log_sum = logsumexp(self.log_means(), axis=1, b=noise)
            self.coefficients[:, 0] = np.log(expected_total(fit, rng)) - log_sum

    def codes(self, frame: pd.DataFrame) -> dict[str, np.ndarray]:
        """Each row's level of each random intercept."""
        levels = self.regression.formula.levels
        return {name: own.get_indexer(frame[name]) for name, own in levels.items()}

    def log_means(self) -> np.ndarray:
        """log E(N_s) of the study's own strata, shape (size, S)."""
        own = self.regression
        return self.log_sums(own.design, own.offset, self.codes(own.frame), own.sizes)

    def log_sums(
        self,
        design: np.ndarray,
        offset: np.ndarray,
        codes: dict[str, np.ndarray],
        sizes: np.ndarray,
    ) -> np.ndarray:
        """The log of the summed means of each run of `sizes` rows, shape (size, len(sizes))."""
        sums = []
        for draws in blocks(len(self.coefficients), len(design)):
            eta = self.coefficients[draws] @ design.T + offset
            for name, code in codes.items():
                eta += self.effects[name][draws][:, code]
            sums.append(np.logaddexp.reduceat(eta, np.cumsum(sizes) - sizes, axis=1))
        return np.concatenate(sums)


def blocks(length: int, width: int) -> Iterator[slice]:
    """Slices of `length` rows, few enough at a time that they fit in memory at this width."""
    step = max(1, _BLOCK // width)
    return (slice(start, start + step) for start in range(0, length, step))


def expected_by_stratum(fit: Fit, rng: np.random.Generator) -> np.ndarray:
    """E(N_s), shape (size, S). The DCM's noise has mean one, and is not part of it."""
    population = fit.specification.population
    if isinstance(population, Regression):
        return np.exp(Predictor(fit, population, rng).log_means())
    return expected_total(fit, rng)[:, None] * fit.values.get("pi", 1.0)


def cell_means(fit: Fit, stratum: int, total: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    """Blocks of a session's cells, and their shares (size, cells) of its expected `total`."""
    slopes, design = geography_of(fit.specification).log_density(fit.values, fit.size, stratum)
    pieces = list(blocks(len(design), fit.size))
    log_sum = logsumexp([logsumexp(slopes @ design[cells].T, axis=1) for cells in pieces], axis=0)
    for cells in pieces:
        yield cells, total[:, None] * np.exp(slopes @ design[cells].T - log_sum[:, None])


def expected_total(fit: Fit, rng: np.random.Generator) -> np.ndarray:
    """The mean of the process that N comes from; N itself under a prior that has none."""
    if "N_expected" in fit.posterior:
        return flat(fit.posterior["N_expected"])
    assert fit.N is not None
    population, values = fit.specification.population, fit.specification.values(fit.posterior)
    values |= {x: flat(fit.posterior[x]) for x in TOTAL_PARAMETERS if x in fit.posterior}
    total, M = population.total, population.M or 0
    if "rate" in values:
        return values["rate"]
    if "psi" in values and M:
        return M * values["psi"]
    if fit.posterior.attrs["N_prior"] != str(population):
        raise ModelError(
            f"This fit has the prior {fit.posterior.attrs['N_prior']} on N, but the model has "
            f"{population}. Build the model with the fit's N_prior."
        )
    total = total.without_parameters(fit.specification.priors, fit.specification.population.scale)
    if isinstance(total, BetaBinomial):
        return M * rng.beta(total.a + fit.N, total.b + M - fit.N)
    mean = total.draw_expected(fit.N, values, rng)
    return fit.N.astype(float) if mean is None else mean
