"""Whether draws are those of a model."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt
import xarray as xr
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.traversal import ancestors

from crmodels import compat
from crmodels.draws import flat
from crmodels.errors import ModelError
from crmodels.specification.model import Specification


def check_belongs(idata: Any, specification: Specification) -> None:
    """Refuse draws that, as far as they show, come from other data or another model."""
    posterior, data = compat.group(idata, "posterior"), specification.data
    refuse_average(posterior)
    check_same_constants(idata, specification)
    same = posterior.attrs.get("data_fingerprint", data.fingerprint()) == data.fingerprint()
    same &= posterior.attrs.get("method", specification.method) == specification.method
    described = str(specification.observation)
    same &= posterior.attrs.get("observation", described) == described
    name = "p_detect_stratum" if specification.population.is_stratified else "p_detect"
    first = posterior.isel(chain=[0], draw=slice(3))
    values = specification.values(first)
    if same and name in posterior:
        expected = p_detect_at(specification, values, first.sizes["draw"]).ravel()
        recorded = flat(first[name]).ravel()
        same = expected.shape == recorded.shape and np.allclose(expected, recorded, rtol=1e-3)
    if not same:
        raise ModelError(
            "These draws come from other data or another model. Pass the model that was sampled."
        )


def p_detect_at(specification: Specification, values: Mapping[str, Any], size: int) -> np.ndarray:
    function = specification.function(
        lambda theta: [pt.exp(pt.minimum(specification.unseen.detectability(theta)[0], 0))],
        interpreted=size < 500 or not values,
    )
    return function.over(values, size)[0]


def refuse_average(posterior: xr.Dataset) -> None:
    if posterior.attrs.get("method") == "model_average":
        raise ModelError(
            "idata is an average of fits, which belongs to no one model. Pass one of those fits "
            "with its model. summary, plots and save_report take the average without a model."
        )


def check_same_constants(idata: Any, specification: Specification) -> None:
    """Refuse draws from before `pm.set_data` changed a prior or a fixed value."""
    recorded = compat.groups(idata).get("constant_data", xr.Dataset())
    for variable in ancestors(specification.theta.values()):
        if isinstance(variable, SharedVariable) and variable.name in recorded:
            then, now = recorded[variable.name].to_numpy(), variable.get_value()
            if not np.array_equal(then.ravel(), np.ravel(now)):
                raise ModelError(
                    f"These draws were made with {variable.name} = {then}, and the model now has "
                    f"{now}. Set it back with pm.set_data, or sample again."
                )


def refuse_parts(posterior: xr.Dataset) -> None:
    """Refuse the fit of a model in which every builder has a name."""
    if "parts" in posterior.attrs and "method" not in posterior.attrs:
        names = list(json.loads(posterior.attrs["parts"]))
        raise ModelError(
            f"This takes one builder's fit, and these draws have the parts {names}. Pass "
            f"crmodels.part(idata, {names[0]!r})."
        )
