"""The pool of draws that is resampled: whose it is, and picking from it."""

import json
from importlib.metadata import version
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from crmodels import compat
from crmodels.draws import flat, spread_over
from crmodels.errors import ModelError
from crmodels.formulations.conditional import RECORDED, log_conditional
from crmodels.specification import specification_of
from crmodels.specification.matching import check_belongs

_RECOMPUTED = 12


def size_of(pool: xr.Dataset) -> int:
    return pool.sizes["chain"] * pool.sizes["draw"]


def pool_of(idata: Any) -> xr.Dataset:
    """The posterior of a result that has not been resampled, in memory."""
    pool = compat.group(idata, "posterior")
    if "pprb_ess" in pool.attrs or "stage_one" in compat.groups(idata):
        raise ModelError(
            "idata has already been resampled"
            + (", and n is already assimilated" if "N" in pool else "")
            + ". Pass the draws that it came from, with every weight in one step "
            "(crmodels.pprb takes a log_weight)."
        )
    if not {"chain", "draw"} <= set(pool.dims) or pool.sizes["draw"] < 4 or not size_of(pool):
        raise ModelError("idata needs dims chain and draw, with at least 4 draws. Sample more.")
    # Some samplers also return the variables on their unconstrained scales.
    return pool.drop_vars([x for x in pool.data_vars if str(x).endswith("__")]).compute()


def check_sampled(idata: Any, pool: xr.Dataset, model: pm.Model) -> None:
    """Refuse draws that are not those of `model`, which is conditional or marginal."""
    specification = specification_of(model)
    is_stage_one = specification.is_stage_one
    if is_stage_one and (
        not specification.lacking(pool)
        or pool.attrs.get("method", specification.method) != specification.method
    ):
        raise ModelError(
            "idata is not stage one: n is already assimilated, and would be counted twice. "
            "Sample a model built with method='conditional', and pass its draws."
        )
    _check_shapes(pool, model)
    check_belongs(idata, specification)
    priors = specification.described_priors()
    # PyMC words a prior, and its versions may do so differently.
    is_comparable = "priors" in pool.attrs and pool.attrs.get("pymc_version") == version("pymc")
    if is_comparable and json.loads(pool.attrs["priors"]) != priors:
        raise ModelError(
            f"idata was sampled under the priors {pool.attrs['priors']}, but model has "
            f"{json.dumps(priors)}. Pass the model that was sampled."
        )
    if not is_stage_one:
        # Nothing in the draws themselves shows the data or the prior on N.
        recorded = pool.attrs.get("N_prior"), pool.attrs.get("M")
        if recorded != (str(specification.population), specification.population.M):
            raise ModelError(
                "idata does not record the N_prior and M of model. Pass the result of "
                "crmodels.sample together with the model that was sampled."
            )
    elif RECORDED in model.named_vars and model.free_RVs:
        _check_likelihood(pool, model)


def _check_likelihood(pool: xr.Dataset, model: pm.Model) -> None:
    specification = specification_of(model)
    if RECORDED not in pool:
        raise ModelError(
            f"The draws lack {RECORDED!r}, so they are not stage one or cannot be shown to be. "
            "Sample the model built with method='conditional', and keep that name in var_names."
        )
    values = spread_over(
        {**specification.values(pool), RECORDED: flat(pool[RECORDED])}, _RECOMPUTED
    )
    function = specification.function(
        lambda theta: [log_conditional(specification, theta)], interpreted=True
    )
    if not np.allclose(function.over(values)[0], values[RECORDED], rtol=1e-7, atol=1e-4):
        raise ModelError(
            "These draws come from other data or another model: their likelihood is not this "
            "model's. Pass the model that was sampled."
        )


def _check_shapes(pool: xr.Dataset, model: pm.Model) -> None:
    """Refuse draws whose parameters have other lengths, before any kernel is given them."""
    for name, dims in model.named_vars_to_dims.items():
        for dim in dims if name in pool else ():
            own, labels = pool[name], model.coords.get(dim)
            if labels is not None and (dim not in own.dims or own.sizes[dim] != len(labels)):
                raise ModelError(
                    f"These draws come from other data or another model: {name!r} should have "
                    f"{len(labels)} values over {dim!r}. Pass the model that was sampled."
                )


def take(draws: xr.Dataset, index: np.ndarray) -> xr.Dataset:
    """Whole draws, by their (chain, draw) array of positions in the flattened `draws`."""
    along = {"chain", "draw"}
    coords = {name: x.variable for name, x in draws.coords.items() if along.isdisjoint(x.dims)}
    variables: dict[Any, Any] = {}
    for name, x in draws.data_vars.items():
        dims = ("chain", "draw", *(dim for dim in x.dims if dim not in along))
        variables[name] = (dims, flat(x)[index], x.attrs) if along <= set(x.dims) else x.variable
    positions = {"chain": np.arange(index.shape[0]), "draw": np.arange(index.shape[1])}
    return xr.Dataset(variables, {**positions, **coords})
