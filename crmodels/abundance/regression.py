"""Log-linear models of abundance over strata, or of density over mask cells.

Royle, Converse and Link, section 3: N_s is Poisson with mean lambda_s, or in the Dirichlet compound
multinomial (DCM) with mean lambda_s eta_s, where eta_s is gamma with mean one and shape
`dispersion`.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from crmodels.abundance.base import NPrior
from crmodels.abundance.families import Binomial
from crmodels.abundance.population import Draws, Population
from crmodels.distributions import ScaledLog, UnitGamma
from crmodels.errors import ModelError
from crmodels.formulas import Coefficients
from crmodels.formulas.grouped import LogLinear
from crmodels.kernels.data import as_data
from crmodels.kernels.graphs import logsumexp, segment_logsumexp
from crmodels.priors import POSITIVE, Default, Priors, Theta, derived


class Regression(Population):
    """Stratum sizes whose means follow a formula.

    Parameters
    ----------
    formula : LogLinear
    frame : DataFrame
        A row for each stratum, or for each of its mask cells, stratum after stratum.
    sizes : (S,) array
        The number of rows of each stratum.
    log_area : array
        An offset for each row.
    overdispersed : bool
        The DCM, in place of the Poisson model.
    total : NPrior
        `Poisson`, or `Binomial` for psi tied to the intercept. With `free_total` it is any prior,
        and the formula loses its intercept and sets only the shares.
    sum_noise_out : bool
        Whether to integrate the DCM's gamma noise out, making N_s negative binomial.
    """

    def __init__(
        self,
        formula: LogLinear,
        frame: pd.DataFrame,
        sizes: np.ndarray,
        log_area: np.ndarray,
        n_by_stratum: np.ndarray,
        *,
        overdispersed: bool,
        total: NPrior,
        M: int | None,
        free_total: bool,
        sum_noise_out: bool,
    ):
        super().__init__(total, M, n_by_stratum)
        formula.learn(frame)
        self.formula, self.frame, self.sizes = formula, frame, sizes
        self.coefficients = Coefficients(formula.fixed, frame, intercept=not free_total)
        self.design, self.offset = self.coefficients.design, log_area + formula.offset(frame)
        self.overdispersed, self.free_total = overdispersed, free_total
        self.sums_noise_out = overdispersed and sum_noise_out
        self.coefficient_name = self.coefficients.name
        if free_total and formula.fixed.terms[0] != "Intercept":
            raise ModelError(
                f"With a free total, {formula.fixed} must keep its intercept, which N replaces."
            )
        if (overdispersed or formula.groups) and not self.is_stratified:
            raise ModelError(
                "family='dcm' and random intercepts describe variation among strata (sessions), "
                "but these data have one. Leave them out."
            )

    def __str__(self) -> str:
        text = f"{'DCM' if self.overdispersed else 'Poisson'} strata, {self.formula.text}"
        return f"{text}; total {self.total}" if self.free_total else text

    def parameters(self, priors: Priors, guess: float, with_total: bool = True) -> Theta:
        theta: Theta = {}
        log_rate = self._linear_predictor(priors, guess, theta)
        log_rate = log_mean = segment_logsumexp(log_rate, self.sizes)
        if self.overdispersed:
            default = Default("LogNormal", mu=1.5, sigma=1.5)
            shape = theta["dispersion"] = priors.variable("dispersion", default, POSITIVE, 4.0)
            if not self.sums_noise_out:
                scaled = ScaledLog(as_data(self.n_by_stratum, "float64"))
                noise = UnitGamma(
                    "stratum_noise", shape, shape, dims="stratum", default_transform=scaled
                )
                theta["stratum_noise"], log_mean = noise, log_rate + pt.log(noise)
        log_total = logsumexp(log_mean)
        if self.is_stratified:
            shares = pt.exp(log_mean - log_total)
            # With the noise summed out, pi itself is drawn afterwards.
            name = "pi_expected" if self.sums_noise_out else "pi"
            theta["pi"] = derived(name, shares, "stratum")
        if self.free_total:
            own = self.total.parameters(priors, self.scale, guess, self.M) if with_total else {}
            return {**theta, **own}
        theta["N_expected"] = derived("N_expected", pt.exp(logsumexp(log_rate)))
        if self.is_stratified:
            name = "N_expected_stratum"
            theta[name] = derived(name, pt.exp(log_rate), "stratum")
        if isinstance(self.total, Binomial):
            theta["psi"] = derived("psi", pt.exp(log_total) / as_data(self.M, "float64"))
        else:
            explicit = "stratum_noise" in theta
            theta["rate"] = derived("rate", pt.exp(log_total)) if explicit else theta["N_expected"]
        return theta

    def _linear_predictor(self, priors: Priors, guess: float, theta: Theta) -> TensorVariable:
        log_rate, design = as_data(self.offset), self.coefficients.working_design(self.design)
        if design.shape[1]:
            log_exposure = np.log(np.exp(self.offset - self.offset.max()).sum()) + self.offset.max()
            centre, start = (
                np.log([2 * self.scale, min(guess, 0.8 * (self.M or np.inf))]) - log_exposure
            )
            coefficients = theta[self.coefficient_name] = self.coefficients.create(
                priors, centre, 2.5, start
            )
            log_rate = log_rate + (as_data(design) * self.coefficients.working(coefficients)).sum(
                axis=1
            )
        for group, levels in self.formula.levels.items():
            dim = f"{group}_level"
            pm.modelcontext(None).add_coord(dim, list(levels))
            sd = theta[f"{group}_sd"] = priors.variable(
                f"{group}_sd", Default("HalfNormal", sigma=1.0), POSITIVE, 0.5
            )
            standard = pm.Normal(f"{group}_effect_standardised", dims=dim)
            effect = theta[f"{group}_effect"] = derived(f"{group}_effect", sd * standard, dim)
            log_rate = log_rate + effect[as_data(levels.get_indexer(self.frame[group]))]
        return log_rate

    def log_share_of_seen(self, theta: Theta, log_detect: TensorVariable) -> TensorVariable:
        if not self.sums_noise_out:
            return super().log_share_of_seen(theta, log_detect)
        # The other animals of a stratum tell of its noise, as the balls in Polya's urn do.
        mean, a = theta["N_expected_stratum"] * pt.exp(log_detect), theta["dispersion"]
        each, n = mean / (a + mean), as_data(self.n_by_stratum, "float64")
        own = (a + pt.maximum(n - 1, 0)) * each
        return pt.log(own) - pt.log(((a + n) * each).sum() - pt.minimum(n, 1) * each)

    def log_evidence(self, theta: Theta, log_detect: Any, log_miss: Any) -> TensorVariable:
        if not self.sums_noise_out:
            return super().log_evidence(theta, log_detect, log_miss)
        # n_s is negative binomial with mean lambda_s p*_s; the histories carry p*_s^n_s.
        rate, a = theta["N_expected_stratum"], theta["dispersion"]
        n = as_data(self.n_by_stratum, "float64")
        # The sum over strata of log(Gamma(a + n_s) / (Gamma(a) a^n_s)), exact at any a.
        above = self.n_by_stratum.size - np.cumsum(np.bincount(self.n_by_stratum))[:-1]
        steps = as_data(np.arange(above.size), "float64")
        rising = (as_data(above, "float64") * pt.log1p(steps / a)).sum()
        return rising + (n * pt.log(rate) - (a + n) * pt.log1p(rate * pt.exp(log_detect) / a)).sum()

    def draw(self, values: Mapping[str, Any], p_detect: np.ndarray, rng: Any) -> Draws:
        if not self.sums_noise_out:
            return super().draw(values, p_detect, rng)
        rate, a = values["N_expected_stratum"], np.asarray(values["dispersion"])[..., None]
        mean = (
            rate * rng.standard_gamma(a + self.n_by_stratum + 0 * p_detect) / (a + rate * p_detect)
        )
        sizes = self.n_by_stratum + rng.poisson(mean * (1 - p_detect))
        shares = mean / mean.sum(axis=-1, keepdims=True)
        return {
            "N": sizes.sum(axis=-1),
            "N_stratum": sizes,
            "pi": shares,
            "stratum_noise": mean / rate,
            "p_detect": (shares * p_detect).sum(axis=-1),
        }

    def expected(self, values: Mapping[str, Any], N: np.ndarray, rng: Any) -> Draws:
        return super().expected(values, N, rng) if self.free_total else {}
