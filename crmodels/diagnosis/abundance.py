"""Checks of what the data say about N, and what the bound and the priors say in their place."""

from collections.abc import Iterator

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors

from crmodels.diagnosis.findings import Finding
from crmodels.diagnosis.fit import Fit
from crmodels.formulations.conditional import log_conditional
from crmodels.formulations.specification import TOTAL_PARAMETERS, flat
from crmodels.kernels.graphs import Function
from crmodels.laplace import laplace, of_vector, ravel

_MORE_DATA = (
    "Report N as a lower bound, use a simpler model, bring outside knowledge of detection in "
    "through priors, or collect more occasions."
)


def bound_and_identification(fit: Fit) -> Iterator[Finding]:
    if fit.N is None:
        return
    data, population = fit.specification.data, fit.specification.population
    n, M, (low, high) = data.n, population.M, np.quantile(fit.N, [0.025, 0.975])
    near = 0.0 if M is None else float(np.mean(M - 0.05 * (M - n) <= fit.N))
    if near > 0.01 and n == M and "p_detect" in fit.posterior:
        near *= n * (1 - float(fit.posterior["p_detect"].mean())) > 0.01
    if near <= 0.01:
        if high > 20 * low:
            message = f"N is weakly identified: its 95% interval is {low:,.0f} to {high:,.0f}."
            yield Finding("weakly_identified", True, message, _MORE_DATA)
        return
    message = f"{near:.0%} of the posterior of N lies at or near the bound M={M}"
    log_p_detect, sd = _unbounded(fit)
    if sd > 0.7 and (population.total.tail < np.inf or population.total.needs_M):
        message += ", and N is so weakly identified that no M will help: the estimate follows M."
        yield Finding("weakly_identified", True, message, _MORE_DATA)
    else:
        enough = max(2 * (M or 0), n * np.exp(4 * sd - log_p_detect) + 4 * np.sqrt(n))
        remedy = f"Raise M, to {float(f'{enough:.2g}'):.0f} or so, and fit again."
        yield Finding("near_M", True, message + ", which cuts it short.", remedy)


def _detection_variables(fit: Fit) -> list:
    theta = [x for name, x in fit.specification.theta.items() if name not in TOTAL_PARAMETERS]
    inputs = set(ancestors(theta))
    return [x for x in fit.model.free_RVs if x in inputs and x.dtype == "float64"]


def _unbounded(fit: Fit) -> tuple[float, float]:
    """The mode and SD of log p* without a bound, by a normal approximation to stage one."""
    model, parts, variables = fit.model, fit.specification, _detection_variables(fit)
    if not variables:
        return float(np.log(fit.posterior["p_detect"]).mean()), 0.0
    log_detect = parts.population.overall(parts.theta, parts.observation.integrate(parts.theta)[1])
    likelihood, log_detect = model.replace_rvs_by_values(
        [log_conditional(parts, parts.theta), log_detect]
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
    """How far log N would move if the priors counted for half, by the slope of power scaling."""
    parts, variables = fit.specification, _detection_variables(fit)
    if fit.N is None or np.ptp(fit.N) == 0 or any(x.name not in fit.posterior for x in variables):
        return
    # A standardised random effect's distribution is part of the model, and no prior.
    variables = [x for x in variables if not x.name.endswith(("_effect_standardised", "_noise"))]
    inputs, N = [variable.type() for variable in variables], pt.lscalar()
    terms = [
        pm.logp(x, value, warn_rvs=False).sum() for x, value in zip(variables, inputs, strict=True)
    ]
    total, own = (
        parts.population.total,
        [x for k, x in parts.theta.items() if k in TOTAL_PARAMETERS],
    )
    if total.tail == np.inf and all(x.owner is None for x in own) and parts.method != "conditional":
        terms.append(total.log_prior(N, parts.theta, parts.population.M))
    if not terms:
        return
    log_prior = graph_replace(
        pt.add(0.0, *terms), dict(zip(variables, inputs, strict=True)), strict=False
    )
    if not set(fit.model.free_RVs).isdisjoint(ancestors([log_prior])):
        return
    function = Function([N, *inputs], [log_prior], interpreted=True)
    index = np.linspace(0, fit.N.size - 1, min(500, fit.N.size)).astype(int)
    draws = [fit.N[index], *(flat(fit.posterior[x.name])[index] for x in variables)]
    log_priors, log_N = (
        np.array([function(*x)[0] for x in zip(*draws, strict=True)]),
        np.log(draws[0]),
    )
    if index.size < 100 or np.ptp(log_N) == 0:
        return
    shift = -0.5 * np.cov(log_N, log_priors)[0, 1]
    if abs(shift) > max(0.25 * log_N.std(), 0.01):
        yield Finding(
            "prior_driven",
            bool(abs(shift) > 0.5 * log_N.std()),
            f"The priors drive N: at half their strength it would be about "
            f"{abs(np.expm1(shift)):.0%} {'higher' if shift > 0 else 'lower'}.",
            "Make sure that they state what you know, and report N under a second choice of them.",
        )


def heavy_tail(fit: Fit) -> Iterator[Finding]:
    if fit.N is None:
        return
    median, far = np.quantile(fit.N, [0.5, 0.995])
    if far > 4 * median or fit.N.mean() > 1.25 * median:
        yield Finding(
            "heavy_tail",
            False,
            f"N has a long upper tail, so its mean ({fit.N.mean():,.0f}) and SD are poor summaries.",
            f"Report the median ({median:,.0f}) and the interval.",
        )
