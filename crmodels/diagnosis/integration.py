"""Checks of the integrals over effects: quadrature rules, and the extent and grain of a mask."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from crmodels.diagnosis.findings import Finding
from crmodels.diagnosis.fit import Fit
from crmodels.formulations.specification import spread_over
from crmodels.kernels.data import as_data
from crmodels.kernels.spatial.plan import EXPONENTIAL
from crmodels.observation.spatial import Spatial
from crmodels.priors import Theta

EDGE_DETECTION = 0.01


def quadrature(fit: Fit) -> Iterator[Finding]:
    """Compare the model's integrals with finer ones, over the posterior."""
    parts = fit.specification
    finer = parts.observation.refined()
    if finer is None and parts.unseen is parts.observation:
        return

    def errors(theta: Theta) -> list[Any]:
        exact = (finer or parts.observation).integrate(theta)
        used = parts.observation.integrate(theta).log_history
        detect = parts.population.overall(theta, parts.unseen.detectability(theta)[0])
        error = detect - parts.population.overall(theta, exact.log_detect)
        histories = parts.log_histories(used - exact.log_history)
        return [error, histories - as_data(parts.data.n, "float64") * error, detect]

    function = parts.function(errors, interpreted=True)
    in_p_detect, in_density, log_detect = function.over(spread_over(fit.values, 100))
    # An error matters beside the posterior's own spread; a constant one in the density does not.
    spread = np.sqrt(log_detect.var() + np.mean(-np.expm1(log_detect)) / parts.data.n)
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


def buffer(fit: Fit) -> Iterator[Finding]:
    model = fit.specification.observation
    if not isinstance(model, Spatial) or not any(mask.buffer_edge.any() for mask in model.masks):
        return
    numeric = fit.specification.function(model.numeric, interpreted=True)(fit.medians)
    surfaces = model.surfaces(numeric, first_case=model.G + model.Z)
    log_density, worst = model.log_density(numeric[0]), 0.0
    for seen, mask, start in zip(surfaces, model.masks, model.cell_starts, strict=True):
        own = log_density[start : start + len(mask)]
        detection = seen * np.exp(own.min() - own)
        if mask.buffer_edge.any():
            worst = max(worst, detection[mask.buffer_edge].mean() / detection.max())
    if worst > EDGE_DETECTION:
        yield Finding(
            "buffer",
            True,
            f"The buffer is too narrow: an animal at the mask's edge is {worst:.1%} as likely to "
            "be seen as the best placed one, so density is overestimated.",
            "Widen the buffer, to at least four sigma (more for shapes with long tails). If the "
            "habitat really ends there, give it as a polygon or as Mask(points, cell_area=).",
        )


def mask_resolution(fit: Fit) -> Iterator[Finding]:
    model = fit.specification.observation
    if not isinstance(model, Spatial) or "sigma" not in model.formulas:
        return
    coefficients = model.vector_at(fit.medians)[: model.design.shape[2]]
    # The grid of a measured covariate runs far past any real animal, and so would its least sigma.
    share = 0.25 if model.variables.has_grid else 0.0
    sigma = float(np.exp(np.quantile(model.design[:, 1] @ coefficients, share)))
    spacing, unit = max(mask.spacing for mask in model.masks), model.data.units
    # The exponential's sigma is about 0.6 of the half-normal's for the same home range.
    limit = sigma * (1.7 if model.detection.shape == EXPONENTIAL else 1.0)
    if spacing > 1.1 * limit:
        yield Finding(
            "coarse_mask",
            True,
            f"The mask is too coarse: its cells are {spacing:.3g} {unit} wide, and sigma is "
            f"{sigma:.3g} {unit}.",
            f"Make a mask with spacing={float(f'{0.6 * limit:.2g}'):g} or less.",
        )
