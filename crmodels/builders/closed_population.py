"""The builders for one closed population, without the places of capture (Otis et al. 1978)."""

from collections.abc import Mapping
from typing import Any

import pymc as pm

from crmodels.abundance import NPrior
from crmodels.builders.assemble import Request
from crmodels.builders.capture_probability import USUAL_P, assemble_closed, closed_options
from crmodels.builders.registry import registered
from crmodels.captures import Captures
from crmodels.choices import (
    CovariateFamily,
    Heterogeneity,
    Link,
    Method,
    NPriorName,
)


@registered()
def closed(
    data: Captures,
    p: str = USUAL_P,
    *,
    heterogeneity: Heterogeneity | None = None,
    link: Link = "logit",
    classes: int | None = None,
    covariates: Mapping[str, CovariateFamily | str] | None = None,
    nodes: int | None = None,
    points: int | None = None,
    method: Method = "marginal",
    N_prior: NPriorName | NPrior = "jeffreys",
    M: int | None = None,
    priors: Mapping[str, Any] | None = None,
    explicit_N: bool = False,
    pseudo_prior: Any = None,
    name: str | None = None,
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
        By default it is constant; but each sample of batch marks, and each list, has its own.
    heterogeneity : {None, "logit_normal", "beta", "mixture"}
        How capture probability varies among animals beyond the formula. "logit_normal" is normal
        on the scale of whichever link is used; "beta" needs the logit link.
    link : {"logit", "probit", "cloglog"}
        Removals whose passes differ in effort always have "cloglog".
    classes : int, optional
        The size of a mixture, from 2 (the default) to 100, in order of capture probability.
    covariates : dict, optional
        The population model of each individual covariate in `p`: "normal", "lognormal" or
        "categorical". Labels are categorical unasked; a measurement is normal, with a warning.
        They are independent unless a sum of names follows, as in "normal ~ stratum + length" or
        "normal ~ sex; sd ~ sex". For a measurement at each capture, put "fluctuating" (about the
        animal's own level) or "drifting" (a Markov chain) first.
    nodes : int, optional
        A fixed Gauss-Hermite order for a normal effect, up to 100,000. By default it follows sigma.
    points : int, optional
        Use this many fixed Monte Carlo points, up to a million, in place of quadrature: for the
        measured covariates, which beyond three get 4,096 unasked. A normal effect takes them
        instead, unless the measurements are over three or change between occasions.
    method : str
        "marginal", "semi_complete", "augmented", "ordered", "count_prior", "conditional" or
        "conditional_effects": which unknowns the sampler sees. The posterior is the same.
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
    name : str, optional
        Join the model that is open, with ``name::`` before every variable and dim. Its variables
        can then serve in `priors`. Without a name the model stands alone.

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
    request = Request(data, method, N_prior, M, priors, explicit_N, pseudo_prior, name)
    options = closed_options(p, heterogeneity, link, classes, covariates)
    return assemble_closed(request, options, request.population(), nodes, points)


@registered()
def m0(
    data: Captures,
    *,
    link: Link = "logit",
    classes: int | None = None,
    covariates: Mapping[str, CovariateFamily | str] | None = None,
    nodes: int | None = None,
    points: int | None = None,
    method: Method = "marginal",
    N_prior: NPriorName | NPrior = "jeffreys",
    M: int | None = None,
    priors: Mapping[str, Any] | None = None,
    explicit_N: bool = False,
    pseudo_prior: Any = None,
    name: str | None = None,
) -> pm.Model:
    """Build model M0, in which every animal has the capture probability `p` on every occasion.

    If animals do differ, it underestimates N. It takes the keywords of `closed`.

    Examples
    --------
    >>> import crmodels as cr
    >>> cr.m0(cr.datasets.load("voles"), N_prior="uniform", M=116).free_RVs
    [p]
    """
    return closed(p="~ 1", **locals())


@registered()
def mh(
    data: Captures,
    *,
    heterogeneity: Heterogeneity | None = "logit_normal",
    link: Link = "logit",
    classes: int | None = None,
    covariates: Mapping[str, CovariateFamily | str] | None = None,
    nodes: int | None = None,
    points: int | None = None,
    method: Method = "marginal",
    N_prior: NPriorName | NPrior = "jeffreys",
    M: int | None = None,
    priors: Mapping[str, Any] | None = None,
    explicit_N: bool = False,
    pseudo_prior: Any = None,
    name: str | None = None,
) -> pm.Model:
    """Build model Mh, in which logit p is Normal(`mu`, `sigma`) among animals.

    It takes the keywords of `closed`. A prior may be put on the variance `sigma2` in place of
    `sigma`, as King et al. (2016) do.

    Examples
    --------
    >>> import crmodels as cr
    >>> cr.mh(cr.datasets.load("hares")).free_RVs
    [mu, sigma]
    """
    return closed(p="~ 1", **locals())
