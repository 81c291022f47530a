"""`crmodels.power_to_detect`: equations (17) and (30), for this study or a planned one."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from crmodels import compat
from crmodels.arguments import whole
from crmodels.captures import Captures, Detectors
from crmodels.draws import flat
from crmodels.errors import ModelError
from crmodels.observation import Observation
from crmodels.observation.closed.model import Closed
from crmodels.observation.spatial.model import Spatial
from crmodels.recursive.pool import size_of
from crmodels.recursive.table import Detectability, Work, overall, rows_of
from crmodels.specification import specification_of
from crmodels.specification.matching import check_belongs


def power_to_detect(
    idata: Any, model: pm.Model | None = None, *, occasions: int | Sequence[int] | None = None
) -> xr.DataArray:
    """The chance that an animal picked at random is seen at least once, at each draw.

    Its mean is the posterior power to detect (Hooten et al., equations 17 and 30). The animal is
    picked from the whole population: all strata, and for a spatial model the whole mask.

    Parameters
    ----------
    idata : InferenceData or DataTree
        A fit of `model` by any method; for "conditional", the result of `pprb`.
    model : pymc.Model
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
    specification, posterior = specification_of(model), compat.group(idata, "posterior")
    if specification.method == "conditional" and "N" not in posterior:
        raise ModelError(
            "idata is only stage one, which has not seen n. Pass crmodels.pprb(idata, model)."
        )
    check_belongs(idata, specification)
    values, size = specification.values(posterior, total=False), size_of(posterior)
    if "pi" in values and "pi" in posterior:
        values["pi"] = flat(posterior["pi"])  # the shares drawn, where theta holds their mean

    def power(observation: Observation) -> xr.DataArray:
        function = Detectability(specification, observation, size)
        log_detect = Work(progressbar=False).tabulate(function, rows_of(values), size, "")[0]
        chances = np.exp(overall(values, log_detect)).reshape(posterior.sizes["chain"], -1)
        coords = {dim: posterior[dim].to_numpy() for dim in ("chain", "draw")}
        return xr.DataArray(chances, coords, ("chain", "draw"), "power_to_detect")

    if occasions is None:
        return power(specification.observation)
    lengths = [whole(x, "occasions", 1) for x in np.ravel(occasions).tolist() or [occasions]]
    found = [
        power(_planned(specification.observation, x)).assign_coords(occasions=x) for x in lengths
    ]
    return (
        xr.concat(found, "occasions").transpose(..., "occasions")
        if np.ndim(occasions)
        else found[0]
    )


def _planned(observation: Observation, occasions: int) -> Observation:
    """A model whose p* is that of the planned study. Its seen animals' terms mean nothing."""
    if not isinstance(observation, Closed | Spatial):
        raise ModelError(f"The model {observation} cannot plan a study. Leave out occasions.")
    if observation.variables.occasion_key.any():
        raise ModelError(
            f"Detection changes with the occasion ({observation}), so the fit does not say what "
            "it will be on planned ones. Leave out occasions, or fit a model without those terms."
        )
    if isinstance(observation, Closed):
        return _PlannedClosed(observation, occasions)
    # Every kind of detector misses an animal with chance exp(-usage x hazard), and the Poisson
    # kind takes any usage.
    families = observation.variables.families
    options = replace(observation.options, kind="poisson", covariates=families)
    return Spatial(_with_effort(observation.data, occasions), observation.masks, options)


class _PlannedClosed(Closed):
    """The same animals, and so the same columns, with more or fewer trials for the unseen."""

    def __init__(self, observation: Closed, occasions: int):
        self.planned = occasions
        options = replace(observation.options, covariates=observation.variables.families, rule=None)
        super().__init__(observation.data, options)

    def _tabulate(self, stratum: np.ndarray, captures: np.ndarray, trials: np.ndarray) -> None:
        unseen = self.owner >= self.G
        trials[unseen] = 0
        trials[unseen, 0] = self.planned
        super()._tabulate(stratum, captures, trials)


def _with_effort(data: Captures, occasions: int) -> Captures:
    """The same captures, with each detector's total usage that of so many average occasions."""
    arrays = [
        Detectors(x.xy, ids=x.ids, usage=x.usage * occasions / done, covariates=x.covariates)
        for x, done in zip(data.detectors or (), data.sampled.sum(axis=1), strict=True)
    ]
    return Captures.from_records(
        *data.records,
        occasions=data.occasions,
        detectors=arrays,
        detector_type=data.detector_type,
        units=data.units,
        stratum=data.strata.index[data.stratum_index],
        strata=data.strata,
        individuals=data.individuals,
        occasion_table=data.occasion_table,
        lost=data.lost,
    )
