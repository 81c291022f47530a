"""The check of the quadrature rules that integrate over animals' effects."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.special import softmax

from crmodels.draws import spread_over
from crmodels.findings import Finding
from crmodels.kernels.data import as_data
from crmodels.priors import Theta
from crmodels.specification import Fit

MOST_SHIFT = 0.1  # of log N, in its posterior SDs
_MOST_DISTORTION = 0.5  # beyond it, the draws are too far from the exact posterior to say


def quadrature(fit: Fit) -> Iterator[Finding]:
    """Compare the model's integrals with finer ones, over the posterior."""
    specification, population = fit.specification, fit.specification.population
    finer = specification.observation.refined()
    if finer is None and specification.unseen is specification.observation:
        return

    def errors(theta: Theta) -> list[Any]:
        exact = (finer or specification.observation).integrate(theta)
        used = specification.observation.integrate(theta).log_history
        both = [specification.unseen.detectability(theta)[0], exact.log_detect]
        # Of all animals, and then of each stratum's.
        detect, finely = (pt.concatenate([population.overall(theta, x)[None], x]) for x in both)
        error = detect - finely
        histories = specification.log_histories(used - exact.log_history)
        return [error, histories - as_data(specification.data.n, "float64") * error[0], detect]

    function = specification.function(errors, interpreted=True)
    is_monte_carlo = specification.observation.is_monte_carlo
    found = function.over(spread_over(fit.values, 200 if is_monte_carlo else 100))
    if is_monte_carlo:
        yield from _monte_carlo(np.r_[population.n, population.n_by_stratum], *found)
        return
    in_p_detect, in_density, log_detect = found[0][:, 0], found[1], found[2][:, 0]
    # An error matters beside the posterior's own spread; a constant one in the density does not.
    spread = np.sqrt(log_detect.var() + np.mean(-np.expm1(log_detect)) / specification.data.n)
    bias, distortion = np.abs(in_p_detect).mean(), np.abs(in_density - np.median(in_density)).mean()
    if not (bias <= 0.03 * spread + 1e-9 and distortion <= 0.02):
        yield Finding(
            "quadrature",
            True,
            f"The integral over animals' effects is inaccurate over this posterior: p* is out by "
            f"{bias:.2%} on average, and the log posterior by {distortion:.2g}.",
            "Raise nodes or points, or leave them out. If you set neither, the model reaches "
            "extreme heterogeneity or covariate values: make their priors more informative.",
        )
    elif population.is_stratified:
        yield from _by_stratum(fit, found[0][:, 1:], found[2][:, 1:])


def _spread(log_detect: np.ndarray, n: np.ndarray) -> np.ndarray:
    """Roughly the posterior SD of log N for each column of log p*, with `n` animals seen."""
    missed = (-np.expm1(log_detect)).mean(axis=0)
    return np.sqrt(log_detect.var(axis=0) + missed / n.clip(min=1)) + 1e-9


def _by_stratum(fit: Fit, in_p_detect: np.ndarray, log_detect: np.ndarray) -> Iterator[Finding]:
    """A stratum with few animals adds little to p*, and its covariates can stray off the grid."""
    spread = _spread(log_detect, fit.data.n_by_stratum)
    bias = np.abs(in_p_detect).mean(axis=0)
    if not (bias / spread).max() <= MOST_SHIFT:
        worst = int(np.argmax(bias / spread))
        yield Finding(
            "quadrature",
            True,
            f"The integral over animals' effects is inaccurate in stratum "
            f"{fit.data.strata.index[worst]}, where log p* is out by {bias[worst]:.2g} on average.",
            "Raise nodes or points, or leave them out. If it has few animals, let its covariates "
            "share the others' distribution, or make their priors more informative.",
        )


def _monte_carlo(
    n: np.ndarray, in_p_detect: np.ndarray, in_density: np.ndarray, log_detect: np.ndarray
) -> Iterator[Finding]:
    """Random points roughen the posterior in every direction, and few of those bear on N."""
    spread = _spread(log_detect, n)
    z, tilt = (log_detect - log_detect.mean(axis=0)) / spread, in_density - np.median(in_density)
    # The changes in the mean and the SD of log N, when the draws are weighed by the finer rule.
    weights = softmax(-tilt)
    moved, widened = weights @ z, weights @ z**2 - (weights @ z) ** 2 - z.var(axis=0)
    shift = (np.abs(in_p_detect).mean(axis=0) / spread + np.abs(moved) + np.abs(widened) / 2).max()
    if not (shift <= MOST_SHIFT and np.abs(tilt).mean() <= _MOST_DISTORTION):
        yield Finding(
            "quadrature",
            True,
            "The Monte Carlo integral over the covariates is too rough for this posterior. Other, "
            f"more numerous points change p* by {np.abs(in_p_detect[:, 0]).mean():.2%} and the log "
            f"posterior by {np.abs(tilt).mean():.2g}, and N's limits by about {shift:.2g} of its "
            "SD.",
            "Raise points: try four times as many, and at least 16384. If that is not enough, use "
            "fewer covariates, or make their coefficients' priors more informative.",
        )
