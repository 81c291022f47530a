"""The log likelihood of each seen animal, for `az.loo` and `az.compare`."""

from typing import Any

import pymc as pm
import xarray as xr

from crmodels import compat
from crmodels.errors import ModelError
from crmodels.simulation.replicates import posterior_of
from crmodels.specification import specification_of
from crmodels.specification.pointwise import log_each
from crmodels.storage.rebuilding import model_of


def log_likelihood(idata: Any, model: pm.Model | None = None) -> compat.Result:
    """Add the log probability of each seen animal's stratum and history, given that it was seen.

    Its random effect or activity centre is integrated out, so the values mean the same under
    every `method`. Its recorded covariates are taken as given, so models that use different
    covariates can be compared. Compare only fits to the same data. Data on the seen cannot choose
    between models that differ only in the unseen (Link 2003): equal scores do not mean equal N.
    Under `cjs`, an animal that had no chance of recapture says nothing, and is left out.

    Parameters
    ----------
    idata : InferenceData or DataTree
        It is not changed.
    model : pymc.Model, optional
        The model that was sampled. By default it is built again from the fit.

    Returns
    -------
    InferenceData or DataTree
        The fit, with `captures` over (chain, draw, animal) in its `log_likelihood` group.

    Examples
    --------
    >>> import crmodels as cr
    >>> model = cr.m0(cr.datasets.load("voles"))
    >>> fit = cr.checking.log_likelihood(cr.sample(model, random_seed=1, progressbar=False), model)
    >>> fit.log_likelihood["captures"].shape
    (4, 1000, 56)
    """
    specification = specification_of(model_of(idata, model))
    specification.check_independent()
    if specification.data.kind == "batches":
        raise ModelError(
            "Batch marks do not give each animal a history, so none has a likelihood of its own. "
            "Compare such models by crmodels.goodness_of_fit."
        )
    posterior = posterior_of(idata, specification)
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    function = specification.function(
        lambda theta: [log_each(specification.observation, specification.population, theta)], True
    )
    (pointwise,) = function.over(specification.values(posterior, total=False), shape[0] * shape[1])
    labels = specification.animal_labels()
    coords = {"chain": posterior["chain"], "draw": posterior["draw"], "animal": labels}
    captures = xr.DataArray(pointwise.reshape(*shape, -1), coords, tuple(coords))
    captures = captures.isel(animal=specification.observation.is_informative)
    groups = compat.groups(idata)
    groups["log_likelihood"] = groups.get("log_likelihood", xr.Dataset()).assign(captures=captures)
    return compat.make_result(groups, idata.attrs)
