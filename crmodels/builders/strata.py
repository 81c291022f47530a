"""The builder for several populations whose sizes follow a formula (Royle et al.)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm

from crmodels.abundance import NPrior
from crmodels.abundance.regression import LogLinear
from crmodels.arguments import one_of
from crmodels.builders.assemble import Request
from crmodels.builders.capture_probability import USUAL_P, assemble_closed, closed_options
from crmodels.builders.registry import registered
from crmodels.captures import Captures
from crmodels.choices import (
    CovariateFamily,
    Family,
    Heterogeneity,
    Link,
    Method,
    NPriorName,
    Psi,
)
from crmodels.errors import ModelError
from crmodels.formulas import check_complete, stratum_columns
from crmodels.specification import Areas


@registered()
def stratified(
    data: Captures,
    abundance: str = "~ 1",
    *,
    family: Family = "poisson",
    area: str | None = None,
    psi: Psi = "tied",
    p: str = USUAL_P,
    heterogeneity: Heterogeneity | None = None,
    link: Link = "logit",
    classes: int | None = None,
    covariates: Mapping[str, CovariateFamily | str] | None = None,
    nodes: int | None = None,
    points: int | None = None,
    method: Method = "marginal",
    N_prior: NPriorName | NPrior | None = None,
    M: int | None = None,
    priors: Mapping[str, Any] | None = None,
    explicit_N: bool = False,
    pseudo_prior: Any = None,
    name: str | None = None,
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
    request = Request(data, method, N_prior, M, priors, explicit_N, pseudo_prior, name)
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
    options = closed_options(p, heterogeneity, link, classes, covariates)
    return assemble_closed(request, options, population, nodes, points, areas)
