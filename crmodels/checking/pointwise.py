"""The log likelihood of each seen animal, for `az.loo` and `az.compare`."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.tensor import TensorVariable

from crmodels import compat
from crmodels.formulas import distinct
from crmodels.kernels.data import as_data
from crmodels.kernels.graphs import segment_logsumexp
from crmodels.observation.components import ComponentModel
from crmodels.observation.covariates import Covariate, Normal
from crmodels.priors import Theta
from crmodels.simulation.replicates import parameter_draws, posterior_of
from crmodels.specification import Specification, specification_of


def log_likelihood(idata: Any, model: pm.Model | None = None) -> Any:
    """Add the log probability of each seen animal's stratum and history, given that it was seen.

    Its random effect or activity centre is integrated out, so the values mean the same under
    every `method`. Its recorded covariates are taken as given, so models that use different
    covariates can be compared. Compare only fits to the same data. Data on the seen cannot choose
    between models that differ only in the unseen (Link 2003): equal scores do not mean equal N.

    Parameters
    ----------
    idata : InferenceData or DataTree
        It is not changed.
    model : pymc.Model
        The model that was sampled.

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
    specification = specification_of(model)
    posterior, data = posterior_of(idata, specification), specification.data
    values = parameter_draws(specification, posterior)
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    # A group can span strata, whose shares and chances of being seen differ.
    first, kind = distinct(np.column_stack([specification.observation.group, data.stratum_index]))
    function = specification.function(
        lambda theta: [_of_animals(specification, theta, first)], interpreted=True
    )
    (by_kind,) = function.over(values, shape[0] * shape[1])
    pointwise = by_kind[:, kind] + specification.observation.log_constant
    labels = [str(x) for x in data.ids]
    if data.is_stratified:
        strata = data.strata.index[data.stratum_index]
        labels = [f"{stratum}:{own}" for stratum, own in zip(strata, labels, strict=True)]
    coords = {"chain": posterior["chain"], "draw": posterior["draw"], "animal": labels}
    captures = xr.DataArray(pointwise.reshape(*shape, data.n), coords, tuple(coords))
    groups = compat.groups(idata)
    groups["log_likelihood"] = groups.get("log_likelihood", xr.Dataset()).assign(captures=captures)
    return compat.make_result(groups, idata.attrs)


def _of_animals(specification: Specification, theta: Theta, animals: np.ndarray) -> TensorVariable:
    """log of P(stratum | seen) f(history | stratum, covariates) / p*(stratum, covariates)."""
    observation, population = specification.observation, specification.population
    log_history, log_detect, _ = observation.integrate(theta)
    group, stratum = observation.group[animals], specification.data.stratum_index[animals]
    log_history = log_history[as_data(group)]
    if isinstance(observation, ComponentModel) and observation.variables.families:
        result = log_history - _log_seen_with_covariates(observation, theta, group, stratum)
    else:
        result = log_history - log_detect[as_data(stratum)]
    if population.is_stratified:
        shares = pt.log(theta["pi"]) + log_detect - population.overall(theta, log_detect)
        result = result + shares[as_data(stratum)]
    return result


def _log_seen_with_covariates(
    model: ComponentModel, theta: Theta, group: np.ndarray, stratum: np.ndarray
) -> TensorVariable:
    """The log probability that an animal has each group's recorded covariates, and is seen.

    The model holds p* at every combination of the covariates' nodes, in the order of their
    product. Between the nodes of a measurement, log p* is interpolated.
    """
    sizes = model.sizes[group]
    own = np.concatenate([model.starts[g] + np.arange(model.sizes[g]) for g in group])
    index, weight = np.zeros((len(own), 1), dtype=np.int64), np.ones((len(own), 1))
    for covariate, codes in zip(model.variables.covariates, model.codes[own].T, strict=True):
        near, share = _neighbours(covariate, codes)
        index = (index[:, :, None] * len(covariate.nodes) + near[:, None]).reshape(len(own), -1)
        weight = (weight[:, :, None] * share[:, None]).reshape(len(own), -1)
    seen_case = model.table_case[model.G + stratum] + model.Z
    rows = model.row[np.repeat(model.starts[seen_case], sizes)[:, None] + index]
    log_detect = (model.row_values(theta, seen=True)[as_data(rows)] * as_data(weight)).sum(axis=1)
    joint = model.log_weights(theta)[as_data(own)] + pt.minimum(log_detect, 0)
    return segment_logsumexp(joint, sizes)


def _neighbours(covariate: Covariate, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nodes that give a function's value at each code, and their weights (cubic Lagrange)."""
    if not isinstance(covariate, Normal):
        return codes.astype(np.int64)[:, None], np.ones((len(codes), 1))
    position = (codes - covariate.nodes[0]) / covariate.step
    first = np.clip(np.floor(position) - 1, 0, len(covariate.nodes) - 4).astype(np.int64)
    powers = np.vander(np.clip(position - first, 0, 3), 4)
    return first[:, None] + np.arange(4), powers @ np.linalg.inv(np.vander(np.arange(4.0)))
