"""`crmodels.diagnose`: run every check that applies to a fit."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import pymc as pm

from crmodels import compat
from crmodels.captures.words import reworded
from crmodels.diagnosis import (
    abundance,
    assumptions,
    chains,
    closure,
    counts_alone,
    identification,
    integration,
    lists,
    missed,
    modes,
    pool,
    small_strata,
)
from crmodels.errors import ModelError
from crmodels.findings import Finding, Findings
from crmodels.specification import Fit, specification_of
from crmodels.specification.matching import check_same_constants, refuse_average
from crmodels.specification.parts import part, parts_of
from crmodels.storage.calls import StoredCall
from crmodels.storage.rebuilding import finished_fit, model_of

CHECKS: tuple[Callable[[Fit], Iterable[Finding]], ...] = (
    chains.convergence,
    chains.divergences,
    chains.frozen,
    missed.missed_mass,
    modes.several_modes,
    pool.coverage,
    identification.unidentified,
    abundance.bound_and_identification,
    counts_alone.vague_sigma,
    small_strata.summed_skew,
    abundance.prior_influence,
    abundance.heavy_tail,
    integration.quadrature,
    lambda fit: fit.specification.observation.findings(fit.values),
    lists.rival_models,
    closure.closure,
    assumptions.unexplained_histories,
)


def diagnose(idata: Any, model: pm.Model | None = None) -> Findings:
    """Look for reasons not to trust a fit's N.

    It checks the sampler, the numerical integration, the bound M, how far the data identify N,
    and whether marked animals seem to leave; in an open population, which parameters are not
    identified, and for transients and trap dependence; for lists, whether other models disagree.
    Whether the model otherwise suits the
    data is for `goodness_of_fit`.

    Parameters
    ----------
    idata : InferenceData or DataTree
    model : pymc.Model, optional
        The model that was sampled. By default it is built again from the fit.

    Returns
    -------
    Findings
        A list whose items have a `code`, a `message`, a `remedy` and a flag `serious`.

    Examples
    --------
    >>> import crmodels as cr
    >>> model = cr.m0(cr.datasets.load("voles"))
    >>> cr.diagnose(cr.sample(model, random_seed=1, progressbar=False), model)
    No problems found.
    """
    refuse_average(posterior := compat.group(idata, "posterior"))
    if not (names := list(parts_of(idata))):
        return diagnose_one(idata, model)
    found = list(diagnose_one(idata, model)) if "method" in posterior.attrs else []
    for name in names:
        own = diagnose_one(part(idata, name), model)
        found += [replace(x, message=f"In {name}: {x.message}") for x in own]
    return Findings(found).in_order()


def diagnose_one(idata: Any, model: pm.Model | None) -> Findings:
    """The findings of one builder's part of a fit, or of a fit that has only one."""
    posterior = compat.group(idata, "posterior")
    specification = specification_of(model := model_of(idata, model))
    check_same_constants(idata, specification)
    fingerprint = specification.data.fingerprint()
    if posterior.attrs.get("data_fingerprint", fingerprint) != fingerprint:
        raise ModelError("These draws come from other data. Pass the model that was sampled.")
    if not specification.is_stage_one:
        # Most checks look at N: without it, finding nothing would be a false comfort.
        specification.check_finished(posterior)
    fit = Fit(model, specification, compat.groups(idata), posterior)
    found = [finding for check in CHECKS for finding in check(fit)]
    if posterior.attrs.get("N_prior", str(specification.population)) != str(
        specification.population
    ):
        found = _under_own_prior(idata, found) if "pprb_ess" in posterior.attrs else found
    say = partial(reworded, data=specification.data)
    return Findings(
        replace(x, message=say(x.message), remedy=say(x.remedy)) for x in found
    ).in_order()


def _under_own_prior(idata: Any, found: list[Finding]) -> list[Finding]:
    """`pprb` can be given another prior on N than its model has, and the checks must use that."""
    if (call := StoredCall.of(idata)) is not None and not call.obstacle:
        fit = finished_fit(idata, None)
        return [finding for check in CHECKS for finding in check(fit)]
    recorded = Findings.from_json(compat.group(idata, "posterior").attrs.get("findings", "[]"))
    return [*recorded, *(x for x in found if x.code not in recorded.codes)]
