"""Builders for studies without detector locations."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm

from crmodels.abundance.population import Population
from crmodels.abundance.regression import LogLinear
from crmodels.builders.assemble import (
    EXACT_RULE,
    MAX_POINTS,
    SUPER_POPULATION,
    Request,
    one_of,
    whole,
)
from crmodels.builders.recipe import rebuildable
from crmodels.captures import Captures
from crmodels.errors import ModelError
from crmodels.formulas import check_complete, stratum_columns
from crmodels.kernels.quadrature import gauss_hermite, nodes_from
from crmodels.observation.closed.model import EFFECTS, Closed, ClosedOptions
from crmodels.observation.links import LINKS
from crmodels.specification.model import Areas

MAX_NODES = 100_000
MAX_CLASSES = 100


@rebuildable
def closed(
    data: Captures,
    p: str = "~ 1",
    *,
    heterogeneity: str | None = None,
    link: str = "logit",
    classes: int | None = None,
    covariates: Mapping[str, str] | None = None,
    nodes: int | None = None,
    points: int | None = None,
    method: str = "marginal",
    N_prior: Any = "jeffreys",
    M: int | None = None,
    priors: Mapping[str, Any] | None = None,
    explicit_N: bool = False,
    pseudo_prior: Any = None,
) -> pm.Model:
    """Build a closed-population model: M0, Mt, Mb, Mh or a combination (Otis et al. 1978).

    The population must not change during the study, and marks must be neither lost nor misread.
    With heterogeneity, N depends on the family chosen, which the data can seldom decide.

    Parameters
    ----------
    data : Captures
        Spatial data are collapsed over their detectors. With strata, `N` is the total, and its
        shares `pi` have a flat prior; `stratified` models them instead.
    p : str
        A formula over `time` (a factor), `Time` (0, 1, ...), `b` (caught before), `B` (caught on
        the previous occasion), `stratum`, and the covariates of occasions, strata and individuals.
    heterogeneity : {None, "logit_normal", "beta", "mixture"}
        How capture probability varies among animals beyond the formula. "logit_normal" is normal
        on the scale of whichever link is used; "beta" needs the logit link.
    link : {"logit", "probit", "cloglog"}
    classes : int, optional
        The size of a mixture, from 2 (the default) to 100, in order of capture probability.
    covariates : dict, optional
        The population model of each individual covariate in `p`: "normal", "lognormal" or
        "categorical". Labels are categorical unasked; a measurement is normal, with a warning.
    nodes : int, optional
        A fixed Gauss-Hermite order for a normal effect, up to 100,000. By default it follows sigma.
    points : int, optional
        Use this many fixed Monte Carlo points, up to a million, in place of quadrature.
    method : {"marginal", "semi_complete", "augmented", "ordered", "count_prior", "conditional"}
        Which unknowns the sampler sees. The posterior is the same.
    N_prior : {"jeffreys", "uniform", "poisson"} or crmodels.abundance.NPrior
    M : int, optional
        An upper bound on N. The three methods with a super-population need it.
    priors : dict, optional
        From a parameter's name to a ``pm.X.dist(...)``, a number that fixes it, a function of the
        name that returns a variable, or an object with ``create_variable(name)``.
    explicit_N : bool
        With "semi_complete", sample N (SCD1) in place of summing it out (SCD2).
    pseudo_prior : InferenceData or DataTree, optional
        With "ordered", a pilot fit from which the unreal animals' effects take their prior.

    Returns
    -------
    pymc.Model
        Its parameters are `p` (M0), `mu` and `sigma` (Mh), or `p_coef` over `p_term`.

    Examples
    --------
    >>> import crmodels as cr
    >>> data = cr.Captures.from_histories([[1, 0, 1], [0, 1, 1], [1, 1, 0], [0, 0, 1]])
    >>> cr.closed(data, "~ time + b").coords["p_term"]
    ('Intercept', 'time[T.2]', 'time[T.3]', 'b')
    """
    request = Request(data, method, N_prior, M, priors, explicit_N, pseudo_prior)
    options = _options(p, heterogeneity, link, classes, covariates)
    return _assemble(request, options, request.population(), _rule(nodes, points))


def m0(data: Captures, **options: Any) -> pm.Model:
    """Build model M0, in which every animal has the capture probability `p` on every occasion.

    If animals do differ, it underestimates N. It takes the keywords of `closed`.

    Examples
    --------
    >>> import crmodels as cr
    >>> cr.m0(cr.datasets.load("voles"), N_prior="uniform", M=116).free_RVs
    [p]
    """
    return closed(data, **_short_form("m0", options, "p", "heterogeneity"))


def mh(data: Captures, **options: Any) -> pm.Model:
    """Build model Mh, in which logit p is Normal(`mu`, `sigma`) among animals.

    It takes the keywords of `closed`. A prior may be put on the variance `sigma2` in place of
    `sigma`, as King et al. (2016) do.

    Examples
    --------
    >>> import crmodels as cr
    >>> cr.mh(cr.datasets.load("hares")).free_RVs
    [mu, sigma]
    """
    return closed(data, **{"heterogeneity": "logit_normal", **_short_form("mh", options, "p")})


@rebuildable
def stratified(
    data: Captures,
    abundance: str = "~ 1",
    *,
    family: str = "poisson",
    area: str | None = None,
    psi: str = "tied",
    p: str = "~ 1",
    heterogeneity: str | None = None,
    link: str = "logit",
    classes: int | None = None,
    covariates: Mapping[str, str] | None = None,
    nodes: int | None = None,
    points: int | None = None,
    method: str = "marginal",
    N_prior: Any = None,
    M: int | None = None,
    priors: Mapping[str, Any] | None = None,
    explicit_N: bool = False,
    pseudo_prior: Any = None,
) -> pm.Model:
    """Build a model of several populations whose sizes follow a formula (Royle et al.).

    No animal may be in two strata. Detection and the remaining arguments are as in `closed`.

    Parameters
    ----------
    data : Captures
        With `stratum` and `strata`. A stratum without captures stays in the model.
    abundance : str
        A formula for log E(N_s) over the strata table. It may hold ``offset(log(effort))`` and
        random intercepts ``(1|block)``.
    family : {"poisson", "dcm"}
        N_s is Poisson, or negative binomial with shape `dispersion`.
    area : str, optional
        A column of the strata table. Its log is an offset, and the fit gains `density`.
    psi : {"tied", "free"}
        With "augmented": psi is the expected total over M (the paper's panel 1), or has its own
        prior in place of the intercept (panel 2).
    N_prior : optional
        A prior for the total, in place of the intercept.
    M : int, optional
        An upper bound on the total.

    Returns
    -------
    pymc.Model
        Its fit has `N`, `N_stratum`, `pi` and `abundance_coef` over `abundance_term`.

    Examples
    --------
    >>> import crmodels as cr
    >>> mice = cr.datasets.load("simulated_mice")
    >>> cr.stratified(mice, "~ thin", family="dcm", p="~ B").coords["abundance_term"]
    ('Intercept', 'thin')
    """
    request = Request(data, method, N_prior, M, priors, explicit_N, pseudo_prior)
    if not data.is_stratified:
        raise ModelError(
            "These data have no strata. Give stratum= (a label for each animal) and strata= (a "
            "table of them) when you make the Captures, or use crmodels.closed."
        )
    formula, frame = LogLinear(abundance, "abundance"), stratum_columns(data.strata)
    check_complete(frame, {*formula.variables, area or ""}, data.strata.index, "stratum")
    areas = None
    if area is not None:
        one_of(area, "area", list(data.strata.columns))
        if (
            frame[area].dtype.kind not in "if"
            or not (np.isfinite(frame[area]) & (frame[area] > 0)).all()
        ):
            raise ModelError(f"The strata's column {area!r} must hold a positive area for each.")
        areas = Areas(frame[area].to_numpy(dtype=float), f"unit of {area}")
    ones = np.ones(len(frame), dtype=np.int64)
    log_area = np.log(ones if areas is None else areas.by_stratum)
    population = request.regression(formula, frame, ones, log_area, family, psi)
    options = _options(p, heterogeneity, link, classes, covariates)
    return _assemble(request, options, population, _rule(nodes, points), areas)


def _options(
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


def _assemble(
    request: Request,
    options: ClosedOptions,
    population: Population,
    rule: np.ndarray | None,
    areas: Areas | None = None,
) -> pm.Model:
    data = request.data.nonspatial() if request.data.is_spatial else request.data
    request.data = data
    if rule is not None and options.heterogeneity != "logit_normal":
        raise ModelError("nodes and points apply only to heterogeneity='logit_normal'.")
    if rule is not None and request.method in SUPER_POPULATION:
        raise ModelError(f"method={request.method!r} samples every effect, so it takes no nodes.")
    if rule is None or request.method != "semi_complete":
        return request.assemble(Closed(data, replace(options, rule=rule)), population, areas=areas)
    observation = Closed(data, options)
    unseen = Closed(data, replace(options, rule=rule, covariates=observation.variables.families))
    return request.assemble(observation, population, unseen, areas)


def _rule(nodes: int | None, points: int | None) -> np.ndarray | None:
    if points is not None:
        if nodes is not None:
            raise ModelError("nodes and points are two rules for one integral. Give one of them.")
        count = whole(points, "points", 2, MAX_POINTS, EXACT_RULE)
        deviates = np.random.default_rng(0).standard_normal(count)
        return nodes_from(np.sort(deviates), np.ones(deviates.size))
    return None if nodes is None else gauss_hermite(whole(nodes, "nodes", 2, MAX_NODES, EXACT_RULE))


def _short_form(name: str, options: dict[str, Any], *fixed: str) -> dict[str, Any]:
    for keyword in set(options) & set(fixed):
        raise ModelError(
            f"{name} takes no {keyword}: use crmodels.closed for that. (To fix a parameter's "
            "value, use priors={name: value}.)"
        )
    return options
