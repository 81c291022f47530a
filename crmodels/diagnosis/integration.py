"""The check of the quadrature rules that integrate over animals' effects."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from crmodels.draws import spread_over
from crmodels.findings import Finding
from crmodels.kernels.data import as_data
from crmodels.priors import Theta
from crmodels.specification import Fit


def quadrature(fit: Fit) -> Iterator[Finding]:
    """Compare the model's integrals with finer ones, over the posterior."""
    specification = fit.specification
    finer = specification.observation.refined()
    if finer is None and specification.unseen is specification.observation:
        return

    def errors(theta: Theta) -> list[Any]:
        exact = (finer or specification.observation).integrate(theta)
        used = specification.observation.integrate(theta).log_history
        detect = specification.population.overall(
            theta, specification.unseen.detectability(theta)[0]
        )
        error = detect - specification.population.overall(theta, exact.log_detect)
        histories = specification.log_histories(used - exact.log_history)
        return [error, histories - as_data(specification.data.n, "float64") * error, detect]

    function = specification.function(errors, interpreted=True)
    in_p_detect, in_density, log_detect = function.over(spread_over(fit.values, 100))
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
