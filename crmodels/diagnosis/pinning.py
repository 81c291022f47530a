"""Find a combination of a formula's coefficients that the prior, and not the data, holds still.

Weakening such a prior by half changes nothing, so power scaling cannot see it.
"""

from collections.abc import Iterator

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import ancestors
from scipy.special import chdtrc

from crmodels.draws import flat
from crmodels.findings import Finding
from crmodels.formulas import Coefficients
from crmodels.formulations.conditional import log_conditional
from crmodels.kernels.graphs import Function
from crmodels.specification import Fit

NARROW = 0.2
"""A direction is narrow if one posterior SD of it moves no linear predictor by this much."""
LEAST_SHARE = 0.2
"""A narrow direction is pinned if the data supply less than this share of its precision."""
HELD, MOST_SHARE = 0.4, 0.75
"""Looser limits on both, within which a direction is reported only if the data disagree."""
_STEP = 0.02  # in the linear predictor
_DRAWS = 24


def pinned_directions(fit: Fit) -> Iterator[Finding]:
    specification = fit.specification
    for name, linear in specification.priors.coefficients.items():
        if name not in fit.posterior or name not in fit.model.named_vars:
            continue
        draws = flat(fit.posterior[name])
        if len(draws) < max(100, 10 * draws.shape[1]) or not np.isfinite(draws).all():
            continue
        directions, sds = _narrow(linear, draws)
        if not sds.size or (
            name not in specification.priors and not linear.is_tight(directions * sds)
        ):
            continue
        if (slopes := _score_and_information(fit, name, directions)) is None:
            continue
        shares, axes = np.linalg.eigh(sds[:, None] * slopes[1] * sds)
        moves = sds[:, None] * axes
        is_pinned = (shares < LEAST_SHARE) & (np.linalg.norm(moves, axis=0) < NARROW)
        found = [
            _finding(linear, directions @ moves[:, own], slopes[0] @ moves[:, own], shares[own])
            for own in (is_pinned, shares < MOST_SHARE)
            if own.any()
        ]
        yield from [x for x in found if x.serious][:1] or found[: int(is_pinned.any())]


def _narrow(linear: Coefficients, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The narrow principal axes, each scaled to move a linear predictor by one, and their SDs."""
    own = slice(linear.first, None)
    centred = (draws - draws.mean(axis=0)) @ linear.span.from_columns[own, own].T
    _, sizes, axes = np.linalg.svd(centred / np.sqrt(len(draws)), full_matrices=False)
    directions = linear.span.to_columns[own, own] @ axes.T
    moves = linear.design[linear.typical, own] @ directions
    reach = np.abs(moves - linear.first * moves.mean(axis=0)).max(axis=0)
    narrow = (sizes * reach < HELD) & (sizes * reach > 1e-12)
    return directions[:, narrow] / reach[narrow], (sizes * reach)[narrow]


def _score_and_information(
    fit: Fit, name: str, directions: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """The log likelihood's posterior mean slope along the directions, and its curvature."""
    specification, coefficients = fit.specification, fit.model[name]
    is_conditional = specification.is_stage_one
    graph = (
        log_conditional(specification, specification.theta)
        if is_conditional
        else specification.log_marginal(specification.theta)
    )
    reached = set(ancestors([graph], blockers=[coefficients]))
    others = [x for x in fit.model.free_RVs if x in reached and x is not coefficients]
    if coefficients not in reached or any(x.name not in fit.posterior for x in others):
        return None
    variables = [coefficients, *others]
    inputs = [x.type() for x in variables]
    graph = clone_replace(graph, dict(zip(variables, inputs, strict=True)))
    gradient = Function(inputs, [pt.grad(graph, inputs[0])], interpreted=True)
    draws = [flat(fit.posterior[x.name]) for x in variables]
    some = np.linspace(0, len(draws[0]) - 1, _DRAWS).astype(int)
    score = np.mean([gradient(*(x[i] for x in draws))[0] @ directions for i in some], axis=0)
    centre, rest = draws[0].mean(axis=0), [np.median(x, axis=0) for x in draws[1:]]
    below, above = (
        np.array([gradient(centre + step * x, *rest)[0] @ directions for x in directions.T])
        for step in (-_STEP, _STEP)
    )
    information = (below - above) / (2 * _STEP)
    if not (np.isfinite(information).all() and np.isfinite(score).all()):
        return None
    return score, (information + information.T) / 2


def _finding(
    linear: Coefficients, directions: np.ndarray, scores: np.ndarray, shares: np.ndarray
) -> Finding:
    """Serious if a score test says that the data want the pinned directions elsewhere."""
    squares = scores**2 / np.maximum(np.abs(shares), 1e-300)
    disagree = bool(chdtrc(len(squares), squares.sum()) < 0.005)
    # Of the orthogonal columns, the one that the worst direction moves most.
    own = slice(linear.first, None)
    moved = linear.span.from_columns[own, own] @ directions[:, squares.argmax()]
    return Finding(
        "prior_driven",
        disagree,
        f"The prior on {linear.name} all but fixes a combination of its terms, chiefly "
        f"{linear.terms[own][np.abs(moved).argmax()]!r}"
        + (", and the data disagree with it." if disagree else ": the data hardly move it."),
        "Unless you know it that well, widen the prior. A prior of your own is on the "
        "coefficients as written, so centre and scale the covariates for it. Remove any term "
        "that nearly repeats others.",
    )
