"""Whether the draws reach all of the posterior, which R-hat and ESS cannot tell.

The parameters' posterior is surveyed and importance-sampled afresh, and its distribution of p*,
on which N hangs, is compared with that of the draws.
"""

import copy
import json
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors
from threadpoolctl import threadpool_limits

from crmodels import compat
from crmodels.abundance.families import Jeffreys
from crmodels.exploration.collapsed import (
    added_on_state,
    likelihood_terms,
    log_collapsed,
    log_posterior,
)
from crmodels.exploration.proposal import MOST_UNKNOWNS, Proposal
from crmodels.exploration.shear import Shear
from crmodels.exploration.survey import Site, is_compact, shares, survey
from crmodels.exploration.target import MOST_WHITENED, Density, Target
from crmodels.findings import Finding
from crmodels.priors import Theta
from crmodels.specification import Fit, Specification

LEAST_DRAWS = 100
_MOST_DRAWS = 4000
_PLACES = {0.025: "upper 95% limit", 0.5: "median", 0.975: "lower 95% limit"}
_BY_DEFAULT = "Use method='marginal', and crmodels.sample without a choice of sampler or initvals."
_SIMPLER = "Use fewer parameters or classes, or more informative priors."


def missed_mass(fit: Fit) -> Iterator[Finding]:
    posterior, specification = fit.posterior, fit.specification
    if posterior.sizes["chain"] * posterior.sizes["draw"] < LEAST_DRAWS or _is_vouched_for(fit):
        return
    if (density := _density(fit)) is None:
        return
    thorough = not specification.observation.is_unimodal
    size = sum(posterior[x.name][0, 0].size for x in density.free if x.name in posterior)
    if size > MOST_WHITENED and not thorough:
        return
    target = Target(
        fit.model,
        specification.starts(),
        True,
        specification.observation.spread(specification.theta),
        density,
    )
    if not target.is_whitened:
        yield _unsure("It has too many parameters for its modes to be searched for.")
        return
    with threadpool_limits(1):
        sites = survey(target, thorough, rng := np.random.default_rng(0))
        at_sites = target.p_detect(np.array([site.mean for site in sites]))
        low, high = np.quantile(_p_detect(fit, 100), [0.02, 0.98])
        if at_sites is None or (not thorough and is_compact(sites) and low <= at_sites[0] <= high):
            return
        drawn, reference = (
            _p_detect(fit, _MOST_DRAWS),
            _reference(target, specification, sites, rng),
        )
    if reference is not None:
        yield from _compare(fit, drawn, *reference)
        return
    share, is_mode = shares(sites), np.array([site.is_mode for site in sites])
    if share[(at_sites < drawn.min()) | (at_sites > drawn.max())].sum() > 0.01:
        yield _unsure("It has mass at values of N that no draw reached.")
    elif np.sum(share[is_mode] > 0.02) > 1:
        yield _unsure("It has several modes, between which the chains may not have moved.")


def _unsure(reason: str) -> Finding:
    return Finding(
        "missed_mass", True, f"The draws may miss part of the posterior. {reason}", _SIMPLER
    )


def _is_vouched_for(fit: Fit) -> bool:
    """Whether the sampler surveyed this very posterior, and reached what it found."""
    attrs, population = fit.posterior.attrs, fit.specification.population
    if fit.specification.observation.has_sampler and any(
        str(name).endswith("own_chain_accept") for name in fit.groups.get("sample_stats", ())
    ):
        return True  # its chains start far apart, so R-hat can tell
    if not attrs.get("reached_survey"):
        return False
    # Under Jeffreys' prior stage two gives equal weights, and a bound can only trim the pool.
    is_stage_one = fit.specification.is_stage_one and isinstance(population.total, Jeffreys)
    return "pprb_ess" not in attrs or is_stage_one


def _density(fit: Fit) -> Density | None:
    """The posterior that the draws should have, or None where it cannot be written down."""
    model, specification, attrs = fit.model, fit.specification, fit.posterior.attrs
    own = likelihood_terms(model, specification)
    free = [x for x in model.free_RVs if x not in own]
    if (
        not free
        or "pprb_log_weight" in attrs
        or attrs.get("pprb_n_model") == "poisson"
        or added_on_state(model, specification)
        or any(x.dtype != "float64" for x in free)
        or "p_detect" not in model.named_vars
    ):
        return None
    recorded = [x for x in model.deterministics if set(own).isdisjoint(ancestors([x]))]
    # Beyond its last node, a rule that the user fixed for p* makes a mode that the model does not
    # have. Its accuracy where the draws are has a check of its own.
    specification = replace(specification, unseen=specification.observation)
    if fit.N is None and specification.latent is not None:
        log_density = log_collapsed(model, specification, specification.is_stage_one)
        return Density(log_density, free, [*free, *recorded])
    if fit.N is None or specification.method == "marginal":
        return Density(log_posterior(model), free, [*free, *recorded])
    if specification.is_stage_one:
        population = copy.copy(specification.population)
        population.total = population.total.without_parameters(specification.priors, population.n)
        specification = replace(specification, population=population)
    try:
        return Density(log_collapsed(model, specification), free, [*free, *recorded])
    except KeyError:  # a parameter of the prior on N, which only stage two has
        return None


def _p_detect(fit: Fit, most: int) -> np.ndarray:
    """p* as the target has it, at about `most` draws, as (chain, draw)."""
    specification, posterior = fit.specification, fit.posterior
    chains = posterior.sizes["chain"]
    some = posterior.isel(draw=slice(None, None, -(-chains * posterior.sizes["draw"] // most)))
    if "p_detect" in some and not specification.population.sums_noise_out:
        return some["p_detect"].transpose("chain", "draw").to_numpy()

    def overall(theta: Theta) -> list:
        return [
            pt.exp(
                specification.population.overall(
                    theta, specification.unseen.detectability(theta)[0]
                )
            )
        ]

    values = specification.values(some, total=False)
    return specification.function(overall, interpreted=True).over(values)[0].reshape(chains, -1)


def _reference(
    target: Target, specification: Specification, sites: Sequence[Site], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray] | None:
    """p* at importance-sampled points, and their weights; None if those are not good enough."""
    if target.size > MOST_UNKNOWNS:
        return None
    shear = Shear(target, specification)
    proposal = Proposal(shear.sites(sites), rng)
    proposal.adapt(lambda t: target.log_density(t - shear.offset(t)), 500 * (1 + target.size), 4)
    if not len(proposal.y) or np.square(proposal.weights).sum() > 1 / 1000:
        return None
    t, weights = proposal.resampled(20_000)
    p_detect = target.p_detect(t - shear.offset(t))
    return None if p_detect is None else (p_detect, weights)


def _compare(
    fit: Fit, drawn: np.ndarray, p_detect: np.ndarray, weights: np.ndarray
) -> Iterator[Finding]:
    pooled = json.loads(fit.posterior.attrs.get("pprb_ess", "{}")).get("p_detect") or np.inf
    misses = []
    for nominal, place in _PLACES.items():
        cut = np.quantile(drawn, nominal)
        # p* can round to one, and then whole runs of draws are equal.
        right = np.clip(nominal, weights @ (p_detect < cut), weights @ (p_detect <= cut))
        with compat.arviz_without_numba(), np.errstate(all="ignore"):
            ess = float(compat.arviz().ess((drawn <= cut) * 1.0, method="mean"))
        variance = nominal * (1 - nominal) / np.fmin(ess, min(pooled, drawn.size))
        variance += np.square(weights * ((p_detect <= cut) - right)).sum()
        if abs(right - nominal) > max(3.5 * np.sqrt(variance), 0.01):
            misses.append((abs(right - nominal) / np.sqrt(variance), right, nominal, place))
    if misses:
        _, right, nominal, place = max(misses)
        yield Finding(
            "missed_mass",
            True,
            f"The draws miss part of the posterior: a separate calculation puts {right:.1%} of it "
            f"above their {place} of N, where {nominal:.1%} should be.",
            _SIMPLER if "reached_survey" in fit.posterior.attrs else _BY_DEFAULT,
        )
