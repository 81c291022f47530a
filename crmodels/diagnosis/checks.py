"""`crmodels.diagnose`: run every check that applies to a fit."""

from typing import Any

import pymc as pm

from crmodels import compat
from crmodels.diagnosis import abundance, chains, closure, integration, missed, pool
from crmodels.errors import ModelError
from crmodels.findings import Findings
from crmodels.observation.spatial import mask_checks
from crmodels.specification import Fit, specification_of
from crmodels.specification.matching import refuse_average

CHECKS = (
    chains.convergence,
    chains.divergences,
    chains.frozen,
    missed.missed_mass,
    pool.coverage,
    abundance.bound_and_identification,
    abundance.prior_influence,
    abundance.heavy_tail,
    integration.quadrature,
    mask_checks.buffer,
    mask_checks.resolution,
    closure.closure,
)


def diagnose(idata: Any, model: pm.Model | None = None) -> Findings:
    """Look for reasons not to trust a fit's N.

    It checks the sampler, the numerical integration, the bound M, how far the data identify N,
    and whether marked animals seem to leave. Whether the model otherwise suits the data is for
    `goodness_of_fit`.

    Parameters
    ----------
    idata : InferenceData or DataTree
    model : pymc.Model
        The model that was sampled.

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
    specification, posterior = specification_of(model), compat.group(idata, "posterior")
    refuse_average(posterior)
    fingerprint = specification.data.fingerprint()
    if posterior.attrs.get("data_fingerprint", fingerprint) != fingerprint:
        raise ModelError("These draws come from other data. Pass the model that was sampled.")
    if "N" not in posterior and specification.method != "conditional":
        # Most checks look at N: without it, finding nothing would be a false comfort.
        raise ModelError(
            "These draws have no N. Add it with crmodels.recover_abundance(idata, model)."
        )
    fit = Fit(pm.modelcontext(model), specification, compat.groups(idata), posterior)
    found = [finding for check in CHECKS for finding in check(fit)]
    return Findings(sorted(found, key=lambda finding: not finding.serious))
