"""A small simulated study on awkward masks, and its exact posteriors with continuous centres."""

from functools import cache

import numpy as np
import pymc as pm
from scipy import special

import crmodels as cr
from tests.exact import posterior, uniform

M, OCCASIONS, G0 = 60, 4, 0.3
DETECTORS = np.array([(x, y) for x in range(4) for y in range(3)], dtype=float)
SIGMA = np.linspace(0.3, 1.6, 131)
FIXES = np.array([0.9, 1.2]) + 0.6 * np.random.default_rng(2).standard_normal((40, 2))
MASKS = {
    # Cells over three times sigma, at whose middles N would be far out.
    "coarse": cr.Mask.rectangle((-2.5, 5.5), (-2, 4), spacing=2),
    "fine": cr.Mask.rectangle((-2.5, 5.5), (-2, 4), spacing=0.2),
    # Two banks of a river that runs under the middle detectors.
    "river": cr.Mask(
        [(x, y) for x in (-2.2, -1.2, -0.2, 3.1, 4.1, 5.1) for y in range(-2, 5)], cell_area=1
    ),
    # No lattice: cells overlap, and leave holes.
    "scattered": cr.Mask(np.random.default_rng(1).uniform((-2, -2), (5, 4), (40, 2)), cell_area=1),
}


@cache
def counts():
    rng = np.random.default_rng(3)
    centres = np.vstack([(0.9, 1.2), (1.5, 1), rng.uniform((-2, -2), (5, 4), (22, 2))])
    y = rng.binomial(OCCASIONS, G0 * np.exp(-((centres[:, None] - DETECTORS) ** 2).sum(2) / 0.72))
    y[1] = np.isin(np.arange(12), [4, 7])  # caught in the middle of the river
    return y[y.any(axis=1)]


def build(mask, **options):
    data = cr.Captures.from_spatial(counts(), DETECTORS, occasions=OCCASIONS)
    priors = {"g0": G0, "sigma": pm.Uniform.dist(SIGMA[0], SIGMA[-1])}
    return cr.scr(data, MASKS[mask], N_prior="uniform", M=M, priors=priors, **options)


def collar(model, animal=0):
    with model:
        pm.Normal("fixes", model["s"][animal], model["sigma"], observed=FIXES)
    return model


@cache
def exact(mask, is_continuous=True, has_collar=False):
    """N, and the means of sigma, of the first animal's x, and of the second's being to the west."""
    mask, y = MASKS[mask], counts()
    nodes, weights = np.polynomial.legendre.leggauss(20 if is_continuous else 1)
    within = np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 2) * mask.spacing / 2
    points = (mask.points[:, None] + within).reshape(-1, 2)
    log_weights = np.log(np.tile(np.outer(weights, weights).ravel(), len(mask)) / 4 / len(mask))
    d2, to_fixes = (((x[:, None] - points) ** 2).sum(axis=2) for x in (DETECTORS, FIXES))
    rows = []
    for sigma in SIGMA:
        log_g = np.log(G0) - d2 / (2 * sigma**2)
        log_q = np.log1p(-np.exp(log_g))
        none = OCCASIONS * log_q.sum(axis=0) + log_weights
        joint = y @ (log_g - log_q) + none
        if has_collar:
            joint[0] -= to_fixes.sum(axis=0) / (2 * sigma**2) + FIXES.size * np.log(sigma)
        where = special.softmax(joint, axis=1)
        places = (
            where[0] @ points[:, 0],
            where[0] @ points[:, 0] ** 2,
            where[1] @ (points[:, 0] < 1.5),
        )
        rows.append([special.logsumexp(joint, axis=1).sum(), np.exp(none).sum(), *places])
    log_rest, miss, x, x2, west = np.transpose(rows)
    log_rest[[0, -1]] -= np.log(2)
    return posterior(len(y), M, uniform, log_rest, miss, sigma=SIGMA, x=x, x2=x2, west=west)
