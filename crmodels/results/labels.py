"""Derived draws, labelled as their fit is."""

from typing import Any

import numpy as np
import xarray as xr

from crmodels.captures import Captures
from crmodels.errors import ModelError
from crmodels.specification import Areas, Fit


def labelled(
    fit: Fit, draws: dict[str, np.ndarray], strata: Any = None, **attrs: Any
) -> xr.Dataset:
    """Flat draws as a Dataset that `summary` takes. An attribute set to None is dropped."""
    coords = {dim: fit.posterior[dim].to_numpy() for dim in ("chain", "draw")}
    shape, variables = tuple(map(len, coords.values())), {}
    for name, array in draws.items():
        units = {"units": f"per {areas_of(fit).unit}"} if name.startswith("density") else {}
        dims = ("chain", "draw", "stratum")[: array.ndim + 1]
        variables[name] = (dims, np.array(array).reshape(*shape, *array.shape[1:]), units)
    if any(array.ndim > 1 for array in draws.values()):
        coords["stratum"] = np.array(list(fit.data.strata.index if strata is None else strata))
    if "pprb_ess" in fit.posterior.attrs:
        # The pool-aware errors belong to the fit's own variables, whose names these share.
        attrs |= {"pprb_ess": "{}", "pprb_mcse": "{}"}
    attrs = {k: x for k, x in (fit.posterior.attrs | attrs).items() if x is not None}
    return xr.Dataset(variables, coords, attrs)


def areas_of(fit: Fit) -> Areas:
    assert fit.specification.areas is not None
    return fit.specification.areas


def stratum_index(data: Captures, stratum: Any) -> int:
    """The position of a session, which need not be named if there is only one."""
    labels = [str(label) for label in data.strata.index]
    if stratum is None and len(labels) == 1:
        return 0
    if stratum is None or str(stratum) not in labels:
        raise ModelError(
            f"stratum is {stratum!r}. Name one of this study's sessions: {', '.join(labels)}."
        )
    return labels.index(str(stratum))
