"""`crmodels.power_to_detect`: equations (17) and (30), for this study or a planned one."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from crmodels import compat
from crmodels.arguments import whole
from crmodels.draws import flat
from crmodels.errors import ModelError
from crmodels.observation import Observation
from crmodels.recursive.pool import size_of
from crmodels.recursive.table import Detectability, Work, overall, rows_of
from crmodels.specification import specification_of
from crmodels.specification.matching import check_belongs
from crmodels.storage.rebuilding import model_of


def power_to_detect(
    idata: Any, model: pm.Model | None = None, *, occasions: int | Sequence[int] | None = None
) -> xr.DataArray:
    """The chance that an animal picked at random is seen at least once, at each draw.

    Its mean is the posterior power to detect (Hooten et al., equations 17 and 30). The animal is
    picked from the whole population: all strata, and for a spatial model the whole mask. Where
    some records have no identity, this is the chance of leaving any record, identified or not.

    Parameters
    ----------
    idata : InferenceData or DataTree
        A fit of `model` by any method; for "conditional", the result of `pprb`.
    model : pymc.Model, optional
    occasions : int or sequence of int, optional
        The length of a planned study of the same population, in every stratum. Detectors keep
        their mean effort an occasion. Detection must not depend on time. By default, the study
        as it was done.

    Returns
    -------
    xarray.DataArray
        Over `chain` and `draw`, and over `occasions` if that is a sequence.

    Examples
    --------
    >>> import crmodels as cr
    >>> model = cr.m0(cr.datasets.load("voles"))
    >>> fit = cr.sample(model, random_seed=1, progressbar=False)
    >>> power = cr.power_to_detect(fit, model, occasions=[1, 2, 3])
    >>> power.mean(["chain", "draw"]).round(2).values.tolist()
    [0.63, 0.86, 0.95]
    """
    specification = specification_of(model_of(idata, model))
    posterior, observation = compat.group(idata, "posterior"), specification.observation
    if not observation.counts_unseen:
        raise ModelError(
            f"{observation} takes the animals seen as given, so it has no such chance."
        )
    if specification.is_stage_one and specification.lacking(posterior):
        raise ModelError(
            "idata is only stage one, which has not seen n. Pass crmodels.pprb(idata, model)."
        )
    check_belongs(idata, specification)
    values, size = specification.values(posterior, total=False), size_of(posterior)
    if "pi" in values and "pi" in posterior:
        values["pi"] = flat(posterior["pi"])  # the shares drawn, where theta holds their mean

    def power(study: Observation) -> xr.DataArray:
        function = Detectability(specification, study, size)
        log_detect = Work(progressbar=False).tabulate(function, rows_of(values), size, "")[0]
        chances = np.exp(overall(values, log_detect)).reshape(posterior.sizes["chain"], -1)
        coords = {dim: posterior[dim].to_numpy() for dim in ("chain", "draw")}
        return xr.DataArray(chances, coords, ("chain", "draw"), "power_to_detect")

    if occasions is None:
        return power(observation)
    lengths = [whole(x, "occasions", 1) for x in np.ravel(occasions).tolist() or [occasions]]
    found = [power(observation.for_occasions(x)).assign_coords(occasions=x) for x in lengths]
    if type(observation).for_occasions is Observation.for_occasions:
        # Nothing says that the class reads the number of occasions at all.
        one, two = (power(observation.for_occasions(x)) for x in (1, 2))
        if one.equals(two):
            raise ModelError(
                f"Under {observation} the chance of being seen does not depend on the number of "
                "occasions, so it cannot plan them. Make its parameters rates for each occasion."
            )
    return (
        xr.concat(found, "occasions").transpose(..., "occasions")
        if np.ndim(occasions)
        else found[0]
    )
