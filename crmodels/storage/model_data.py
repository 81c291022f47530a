"""The groups `observed_data` and `constant_data`, as PyMC's own samplers leave them."""

from collections.abc import Mapping

import numpy as np
import pymc as pm
import xarray as xr
from pymc.backends.arviz import find_constants, find_observations


def data_groups(model: pm.Model) -> dict[str, xr.Dataset]:
    """Without `constant_data`, PyMC takes a `pm.Data` to have changed, and redraws from priors."""
    found = {"observed_data": find_observations(model), "constant_data": find_constants(model)}
    return {name: with_dims(model, values) for name, values in found.items() if values}


def with_dims(
    model: pm.Model, values: Mapping[str, np.ndarray], leading: tuple[str, ...] = ()
) -> xr.Dataset:
    """Arrays with the `leading` dims, and then the model's dims and coords."""
    variables, coords = {}, {}
    for name, array in values.items():
        named = model.named_vars_to_dims.get(name, (None,) * (np.ndim(array) - len(leading)))
        named = named[: np.ndim(array) - len(leading)]  # a logp can have lost the last of them
        dims = [dim or f"{name}_dim_{axis}" for axis, dim in enumerate(named)]
        for dim, length in zip(dims, np.shape(array)[len(leading) :], strict=True):
            labels = model.coords.get(dim)
            coords[dim] = np.arange(length) if labels is None else np.array(labels)
        variables[name] = ((*leading, *dims), array)
    return xr.Dataset(variables, coords)
