"""The numbers of a summary: which variables to show, and their statistics."""

import itertools
import json
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from crmodels import compat
from crmodels.errors import ModelError
from crmodels.specification.parts import OUTER
from crmodels.storage.attributes import checked_format

_FIRST = ("N", "density", "N_marked", "N_expected", "density_expected", "p_detect")
_LAST = (
    *("N_alive", "recruits", "N_stratum", "N_alive_stratum", "recruits_stratum"),
    *("density_stratum", "N_expected_stratum", "density_expected_stratum"),
)
_HELPERS = (
    "pi",
    "pi_expected",
    "stratum_noise",
    "entry_noise",
    "p_detect_stratum",
    "N_expected_stratum",
    *("graph", "graph_logit", "class_logit", "class_stick"),
)
_COUNTED = ("density", "density_stratum")


def result_of(draws: xr.Dataset | xr.DataArray) -> xr.Dataset:
    """Draws from `crmodels.results`, which carry their fit's attributes."""
    if not {"chain", "draw"} <= set(draws.dims):
        raise ModelError("This holds no draws to summarise. Pass a fit, or draws derived from one.")
    if isinstance(draws, xr.DataArray):
        draws = draws.to_dataset(name=draws.name or "value").assign_attrs(draws.attrs)
    return checked_format(draws)


def tails(prob: Any) -> tuple[float, float]:
    """The quantiles at which an equal-tailed interval ends."""
    if not isinstance(prob, float | np.floating) or not 0 < prob < 1:
        raise ModelError(f"prob must be between 0 and 1, such as 0.95, not {prob!r}.")
    # Rounded, because (1 - 0.95) / 2 is just above 0.025 and would pick the next draw.
    return round((1 - float(prob)) / 2, 12), round((1 + float(prob)) / 2, 12)


def quantiles(draws: xr.DataArray, prob: float) -> np.ndarray:
    """The lower limit, median and upper limit, shape (3, ...). Those of a count are counts."""
    low, high = tails(prob)
    array = draws.transpose("chain", "draw", ...).to_numpy()
    counted = array.dtype.kind in "iub" or draws.name in _COUNTED
    method: Any = "inverted_cdf" if counted else "linear"
    return np.quantile(array.astype(float), [low, 0.5, high], axis=(0, 1), method=method)


def reported(posterior: xr.Dataset) -> list[str]:
    """The variables that a reader wants, in the order in which they are read."""
    priors = json.loads(posterior.attrs["priors"])
    names = [
        str(name)
        for name, draws in posterior.data_vars.items()
        if "animal" not in draws.dims
        and not _is_of_another(str(name), posterior)
        and {"chain", "draw"} <= set(draws.dims)
        and not str(name).endswith(("_standardised", "_log_likelihood", "__"))
        and (name not in _HELPERS or "area_of" in posterior.attrs)
        and (name != "rate" or name in priors)
    ]
    middle = [name for name in names if name not in _FIRST + _LAST]
    return [name for name in (*_FIRST, *middle, *_LAST) if name in names]


def _is_of_another(name: str, posterior: xr.Dataset) -> bool:
    """Whether a variable is from outside this builder's part of a joint model."""
    if "part" in posterior.attrs and name.startswith(OUTER):
        return True
    return name.startswith(tuple(f"{x}::" for x in json.loads(posterior.attrs.get("parts", "{}"))))


def estimates(posterior: xr.Dataset, names: Sequence[str], prob: float) -> dict[str, pd.DataFrame]:
    """For each variable, a table with a row an element."""
    return {name: _table(posterior[name], posterior.attrs, prob) for name in names}


def _table(variable: xr.DataArray, attrs: dict, prob: float) -> pd.DataFrame:
    name, variable = str(variable.name), variable.transpose("chain", "draw", ...)
    labels = itertools.product(*(variable[dim].values.tolist() for dim in variable.dims[2:]))
    index = [f"{name}[{', '.join(map(str, own))}]" if own else name for own in labels]
    draws = variable.to_numpy().astype(float).reshape(*variable.shape[:2], -1)
    lower, median, upper = quantiles(variable, prob).reshape(3, -1)
    flat = pd.DataFrame(draws.reshape(-1, len(index)))
    columns = {"median": median, "mean": flat.mean().to_numpy(), "sd": flat.std().to_numpy()}
    table = pd.DataFrame({**columns, "lower": lower, "upper": upper, **_mixing(draws)}, index=index)
    # Resampled and averaged draws come from others, whose faults the ordinary estimates cannot see.
    source = "pprb" if "pprb_ess" in attrs else "average"
    for column in "ess", "mcse", "r_hat":
        if f"{source}_{column}" in attrs:
            known = json.loads(attrs[f"{source}_{column}"])
            table[column] = np.array([known.get(label) for label in index], dtype=float)
    is_distance = name == "sigma" and "distance_unit" in attrs
    return table.assign(
        unit=attrs["distance_unit"] if is_distance else variable.attrs.get("units", "")
    )


def _mixing(draws: np.ndarray) -> dict[str, np.ndarray]:
    """Monte Carlo error of the mean, bulk ESS and R-hat; NaN where the draws cannot give them."""
    az, varies = compat.arviz(), np.ptp(draws, axis=(0, 1)) > 0
    result = {name: np.full(draws.shape[2], np.nan) for name in ("mcse", "ess", "r_hat")}
    if draws.shape[1] < 4 or not varies.any():
        return result
    dataset = xr.Dataset({"x": (("chain", "draw", "element"), draws[..., varies])})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a count that stays put in one chain
        result["mcse"][varies] = az.mcse(dataset)["x"]
        result["ess"][varies] = az.ess(dataset)["x"]
        if len(draws) > 1:
            result["r_hat"][varies] = az.rhat(dataset)["x"]
    return result
