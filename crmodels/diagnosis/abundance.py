"""Checks of what the data say about N, and what the bound and the priors say in their place."""

from collections.abc import Collection, Iterator

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace, vectorize_graph
from pytensor.graph.traversal import ancestors
from scipy.special import gammaincinv

from crmodels.diagnosis.pinning import pinned_directions
from crmodels.draws import flat
from crmodels.findings import Finding
from crmodels.formulations.conditional import log_conditional
from crmodels.kernels.data import as_data
from crmodels.kernels.graphs import Function, value_of
from crmodels.laplace import laplace, of_vector, ravel
from crmodels.priors import Default
from crmodels.specification import TOTAL_PARAMETERS, Fit, Specification
from crmodels.variables import fixed_value

WEAK = 20
"""The ratio of the ends of the 95% interval above which N counts as weakly identified."""
_MORE_DATA = (
    "Report N as a lower bound, use a simpler model, bring outside knowledge of detection in "
    "through priors, or collect more occasions."
)


def bound_and_identification(fit: Fit) -> Iterator[Finding]:
    if fit.N is None:
        return
    n, M = fit.specification.population.n, fit.specification.population.M
    low, high = np.quantile(fit.N, [0.025, 0.975])
    if M is None or not _is_cut_short(fit, fit.N, n, M):
        if high > WEAK * low:
            message = f"N is weakly identified: its 95% interval is {low:,.0f} to {high:,.0f}."
            yield Finding("weakly_identified", True, message, _MORE_DATA)
        return
    message = f"The posterior of N reaches the bound M={M}"
    observation = fit.specification.observation
    if observation.joint is not None or observation.has_sampler:
        what = "N_prior" if observation.has_sampler else "priors on sigma, lambda0 or N"
        remedy = (
            f"Raise M, to {3 * M} or so, and fit again. If N follows M, the data do not bound it: "
            f"bring outside knowledge in through {what}."
        )
        yield Finding("near_M", True, message + ", which cuts it short.", remedy)
        return
    log_p_detect, sd = _unbounded(fit)
    # With few recaptures p* is nearer gamma than log-normal. A prior on N flatter than Jeffreys'
    # multiplies its density by a negative power of p*, which lowers the shape.
    shape, power = max(sd, 1e-3) ** -2, _power_of_vague_prior(fit.specification)
    tilted = max(shape - (power or 0.0), 0.1)
    least, lower, upper = gammaincinv(tilted, [0.0005, 0.025, 0.975]) / shape
    if power is not None and upper > WEAK * lower:
        message += ", and N is so weakly identified that no M will help: the estimate follows M."
        yield Finding("weakly_identified", True, message, _MORE_DATA)
    else:
        enough = max(2 * M, n * np.exp(-log_p_detect) / max(least, 0.01) + 4 * np.sqrt(n))
        remedy = f"Raise M, to {float(f'{enough:.2g}'):.0f} or so, and fit again."
        yield Finding("near_M", True, message + ", which cuts it short.", remedy)


def _is_cut_short(fit: Fit, N: np.ndarray, n: int, M: int) -> bool:
    if n == M:
        missed = 1 - float(fit.posterior["p_detect"].mean()) if "p_detect" in fit.posterior else 1
        return n * missed > 0.01
    place = (N - n) / (M - n)
    if np.mean(place >= 0.95) > 0.01:
        return True
    # A slowly falling tail has little mass next to M and yet much beyond it: extend its decay.
    third, last = np.sum((place >= 0.5) & (place < 0.75)), np.sum(place >= 0.75)
    decay = min(last / max(third, 1), 0.9)
    return bool(last >= 10 and last / N.size * decay / (1 - decay) > 0.005)


def _power_of_vague_prior(specification: Specification) -> float | None:
    """The a for which the prior goes as N^(a - 1), or None if it ends the upper tail itself."""
    total = specification.population.total
    if any(name in specification.priors for name in ("rate", "abundance_coef", "density_coef")):
        return None
    if total.tail < np.inf:
        return 1 - total.tail
    if total.needs_M:
        psi = getattr(total, "psi", total.inclusion_prior())
        return psi.parameters["alpha"] if isinstance(psi, Default) else 1.0
    return 0.0 if "rate" in specification.theta else None


def _free_variables(fit: Fit, without: Collection[str] = TOTAL_PARAMETERS) -> list:
    theta = [x for name, x in fit.specification.theta.items() if name not in without]
    inputs = set(ancestors(theta))
    return [x for x in fit.model.free_RVs if x in inputs and x.dtype == "float64"]


def _unbounded(fit: Fit) -> tuple[float, float]:
    """The mode and SD of log p* without a bound, by a normal approximation to stage one."""
    model, specification, variables = fit.model, fit.specification, _free_variables(fit)
    if not variables:
        return float(np.log(fit.posterior["p_detect"]).mean()), 0.0
    log_detect = specification.population.overall(
        specification.theta, specification.observation.integrate(specification.theta)[1]
    )
    likelihood, log_detect = model.replace_rvs_by_values(
        [log_conditional(specification, specification.theta), log_detect]
    )
    point, x = model.initial_point(0), pt.dvector()
    fixed = {v: pt.as_tensor(point[v.name]) for v in model.discrete_value_vars}
    values = [model.rvs_to_values[variable] for variable in variables]
    graphs = graph_replace([likelihood + model.logp(variables), log_detect], fixed, strict=False)
    posterior, detect = (
        Function([x], [graph, pt.grad(graph, x, disconnected_inputs="ignore")], interpreted=True)
        for graph in of_vector(graphs, values, point, x)
    )
    mode, root = laplace(posterior, ravel(point, values))
    value, slope = detect(mode)
    return float(value), float(np.linalg.norm(root @ slope))


def prior_influence(fit: Fit) -> Iterator[Finding]:
    """The worst sign that the priors, and not the data, decide the result."""
    found = [*_power_scaling(fit), *pinned_directions(fit)]
    if found:
        yield max(found, key=lambda finding: finding.serious)


def _power_scaling(fit: Fit) -> Iterator[Finding]:
    """How log N would change if the priors counted for less, by the slope of power scaling."""
    specification = fit.specification
    # The default priors on the rate and psi only restate a vague prior on N. A user's may not.
    passed = *TOTAL_PARAMETERS, *specification.observation.nuisance
    variables = _free_variables(fit, [x for x in passed if x not in specification.priors])
    if fit.N is None or np.ptp(fit.N) == 0 or any(x.name not in fit.posterior for x in variables):
        return
    # A standardised random effect's distribution is part of the model, and no prior.
    variables = [x for x in variables if not x.name.endswith(("_effect_standardised", "_noise"))]
    inputs, N = [variable.type() for variable in variables], pt.lscalar()
    terms = [
        pm.logp(x, value, warn_rvs=False).sum() for x, value in zip(variables, inputs, strict=True)
    ]
    total, own = (
        specification.population.total,
        [x for k, x in specification.theta.items() if k in TOTAL_PARAMETERS],
    )
    if (
        total.tail == np.inf
        and all(fixed_value(x) is not None for x in own)
        and not specification.is_stage_one
    ):
        terms.append(total.log_prior(N, specification.theta, specification.population.M))
    if not terms:
        return
    log_prior = graph_replace(
        pt.add(0.0, *terms), dict(zip(variables, inputs, strict=True)), strict=False
    )
    if not set(fit.model.free_RVs).isdisjoint(ancestors([log_prior])):
        return
    index = np.linspace(0, fit.N.size - 1, min(1000, fit.N.size)).astype(int)
    draws = [fit.N[index], *(flat(fit.posterior[x.name])[index] for x in variables)]
    at_draws = {x: as_data(values) for x, values in zip([N, *inputs], draws, strict=True)}
    log_priors = np.broadcast_to(value_of(vectorize_graph(log_prior, at_draws)), index.shape)
    log_N = np.log(draws[0])
    if index.size < 100 or np.ptp(log_N) == 0:
        return
    shift = -0.5 * np.cov(log_N, log_priors)[0, 1]
    # A prior that agrees with weak data moves nothing, but supplies the precision. For a normal
    # posterior, the mean of these terms is the share of it that the prior supplies.
    shares = -((log_N - log_N.mean()) ** 2 / log_N.var()) * (log_priors - log_priors.mean())
    remedy = "Make sure that they state what you know, and report N under a second choice of them."
    if abs(shift) > max(0.25 * log_N.std(), 0.01):
        yield Finding(
            "prior_driven",
            bool(abs(shift) > 0.5 * log_N.std()),
            f"The priors drive N: at half their strength it would be about "
            f"{abs(np.expm1(shift)):.0%} {'higher' if shift > 0 else 'lower'}.",
            remedy,
        )
    elif shares.mean() - 2 * shares.std() / np.sqrt(shares.size) > 0.5:
        message = "The priors drive N: they, more than the data, set the width of its interval."
        yield Finding("prior_driven", False, message, remedy)


def heavy_tail(fit: Fit) -> Iterator[Finding]:
    if fit.N is None:
        return
    median, far = np.quantile(fit.N, [0.5, 0.995])
    if far > 4 * median or fit.N.mean() > 1.25 * median:
        yield Finding(
            "heavy_tail",
            False,
            f"N has a long upper tail: its mean ({fit.N.mean():,.0f}) and SD are poor summaries.",
            f"Report the median ({median:,.0f}) and the interval.",
        )
