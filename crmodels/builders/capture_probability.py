"""The detection arguments that the non-spatial builders share."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pymc as pm

from crmodels.abundance.population import Population
from crmodels.arguments import one_of, whole
from crmodels.builders.assemble import EXACT_RULE, MAX_POINTS, Request
from crmodels.captures import Captures
from crmodels.captures.words import in_own_words
from crmodels.errors import ModelError
from crmodels.formulas import Formula
from crmodels.formulations import SUPER_POPULATION
from crmodels.kernels.quadrature import gauss_hermite, nodes_from
from crmodels.observation.closed.batches import Samples
from crmodels.observation.closed.counted import Counted, Removal
from crmodels.observation.closed.model import EFFECTS, Closed, ClosedOptions
from crmodels.observation.covariates.rules import GRIDS
from crmodels.observation.links import LINKS
from crmodels.observation.variables import Variables
from crmodels.specification import Areas

MAX_NODES = 100_000
MAX_CLASSES = 100


class _Usual(str):
    """A formula that the caller did not give."""


USUAL_P = _Usual("~ 1")


def closed_options(
    p: str,
    heterogeneity: str | None,
    link: str,
    classes: int | None,
    covariates: Mapping[str, str] | None,
) -> ClosedOptions:
    one_of(heterogeneity, "heterogeneity", EFFECTS)
    one_of(link, "link", LINKS)
    if heterogeneity == "beta" and link != "logit":
        raise ModelError("heterogeneity='beta' needs link='logit'.")
    if heterogeneity != "mixture" and classes is not None:
        raise ModelError("classes applies only to heterogeneity='mixture'.")
    count = 2 if heterogeneity == "mixture" else 1
    if classes is not None:
        remedy = "For a continuous spread, use heterogeneity='logit_normal'."
        count = whole(classes, "classes", 2, MAX_CLASSES, remedy)
    return ClosedOptions(p, link, heterogeneity, count, covariates)


def assemble_closed(
    request: Request,
    options: ClosedOptions,
    population: Population,
    nodes: int | None,
    points: int | None,
    areas: Areas | None = None,
) -> pm.Model:
    data = request.data.nonspatial() if request.data.is_spatial else request.data
    request.data = data
    if nodes is not None and points is not None:
        raise ModelError("nodes and points are two rules for one integral. Give one of them.")
    if points is not None:
        points = whole(points, "points", 2, MAX_POINTS, EXACT_RULE)
        variables = Variables(data, [Formula(options.p, "p")], options.covariates)
        options = replace(options, covariates=variables.families)
        # A normal effect keeps the points, unless the measurements have no grid and so need them.
        measured = sum(covariate.width for covariate in variables.joint.measured)
        beyond_grids = measured > max(GRIDS) or (measured and variables.joint.changes)
        if beyond_grids or (measured and options.heterogeneity != "logit_normal"):
            options, points = replace(options, points=points), None
    rule = _rule(nodes, points)
    if rule is not None and options.heterogeneity != "logit_normal":
        raise ModelError(
            "nodes and points apply only to heterogeneity='logit_normal', and points to normal or "
            "log-normal covariates too."
        )
    if rule is not None and request.method in SUPER_POPULATION:
        raise ModelError(f"method={request.method!r} samples every effect, so it takes no nodes.")
    if _is_schnabel(request, options):
        _check_recaptured(data, population)
        return request.assemble(Samples(data), population, areas=areas)
    make = {"histories": Closed, "removals": Removal}.get(data.kind, Counted)
    if options.p is USUAL_P:
        options = replace(options, p="~ time" if make is Counted else "~ 1")
    with in_own_words(data):
        if rule is None or request.method != "semi_complete":
            return request.assemble(
                make(data, replace(options, rule=rule)), population, areas=areas
            )
        observation = make(data, options)
        unseen = make(data, replace(options, rule=rule, covariates=observation.variables.families))
        return request.assemble(observation, population, unseen, areas)


def _is_schnabel(request: Request, options: ClosedOptions) -> bool:
    """Whether each sample of batch marks is to have its own p, and nothing more is asked."""
    data, is_plain = request.data, replace(options, p="~ 1") == ClosedOptions()
    if data.kind != "batches" or not is_plain or "p_coef" in (request.priors or {}):
        return False
    by_time = str(options.p).replace(" ", "").removeprefix("~") == "time"
    return options.p is USUAL_P or (by_time and not data.is_stratified)


def _check_recaptured(data: Captures, population: Population) -> None:
    if not data.recaptures and population.M is None and population.total.tail <= 1:
        raise ModelError(
            "No marked animal was recaptured, so these data put no upper limit on N. For a lower "
            "bound, set M to the most animals that there could be."
        )


def _rule(nodes: int | None, points: int | None) -> np.ndarray | None:
    if points is not None:
        deviates = np.random.default_rng(0).standard_normal(points)
        return nodes_from(np.sort(deviates), np.ones(deviates.size))
    return None if nodes is None else gauss_hermite(whole(nodes, "nodes", 2, MAX_NODES, EXACT_RULE))
