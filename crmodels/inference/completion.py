"""What follows sampling. Whatever goes wrong here, the draws are returned."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from crmodels import compat
from crmodels.errors import CRWarning, warn
from crmodels.inference.continuous import labelled
from crmodels.inference.recovery import add_abundance, finish, in_each_part
from crmodels.kernels.graphs import value_of
from crmodels.specification import specification_of, specifications_of
from crmodels.specification.parts import fit_part, outward, part


def complete(idata: Any, model: pm.Model, seed: int, check: bool, asked: Mapping[str, Any]) -> Any:
    """Add N, the description and the checks, and what `asked` has of `idata_kwargs`."""
    rng, sampled = np.random.default_rng([seed, 1]), compat.group(idata, "posterior")

    def finished(own: Any, own_model: pm.Model) -> Any:
        if not specification_of(own_model).is_stage_one:
            own = add_abundance(own, own_model, rng)
        return finish(own, own_model, seed, check)

    remedy = "They have no N and are unchecked. Try crmodels.recover_abundance(idata, model)."
    idata = _attempt(
        partial(in_each_part, finished, model=model), idata, "Finishing the fit", remedy
    )
    if asked.get("include_transformed"):
        datasets = compat.groups(idata)
        transformed = {name: x for name, x in sampled.items() if str(name).endswith("__")}
        datasets["posterior"] = datasets["posterior"].assign(transformed)
        idata = compat.make_result(datasets, idata.attrs)
    if names := asked.get("log_likelihood"):
        add = partial(_with_log_likelihood, model=model, names=None if names is True else names)
        remedy = "Try crmodels.checking.log_likelihood(idata, model)."
        idata = _attempt(add, idata, "Computing the log likelihood", remedy)
    return idata


def abundances(idata: Any, model: pm.Model, seed: int) -> dict[str, xr.DataArray]:
    """The N, and its like, that `complete` will give these draws."""
    rng = np.random.default_rng([seed, 1])
    found: dict[str, xr.DataArray] = {}
    for specification in sorted(specifications_of(model), key=lambda x: not x.part):
        if not specification.is_stage_one:
            name = specification.part
            own = (fit_part(idata, name), part(model, name)) if name else (idata, model)
            posterior = compat.group(add_abundance(*own, rng), "posterior")
            rename = outward(name) if name else str
            found |= {rename(x): posterior[x] for x in specification.yields if x in posterior}
    return found


def _attempt(step: Callable[[Any], Any], idata: Any, what: str, remedy: str) -> Any:
    try:
        return step(idata)
    except CRWarning:  # the user has asked for warnings to be errors
        raise
    except (Exception, KeyboardInterrupt) as error:
        warn(f"{what} failed ({type(error).__name__}: {error}). The draws are returned. {remedy}")
        return idata


def _with_log_likelihood(idata: Any, model: pm.Model, names: Any) -> Any:
    if not model.free_RVs:  # PyMC cannot evaluate a model at draws of nothing
        observed = model.observed_RVs if names is None else [model[name] for name in names]
        chains, draws = (compat.group(idata, "posterior").sizes[dim] for dim in ("chain", "draw"))
        pairs = zip(observed, map(value_of, model.logp(observed, sum=False)), strict=True)
        tiled = {v.name: np.tile(x, (chains, draws, *[1] * x.ndim)) for v, x in pairs}
        same = labelled(model, tiled, chains, draws)
        return compat.make_result(compat.groups(idata) | {"log_likelihood": same}, idata.attrs)
    values = pm.compute_log_likelihood(
        idata,
        model=model,
        var_names=names,
        extend_inferencedata=False,
        progressbar=False,
        compile_kwargs={"mode": "NUMBA"},  # PyMC 5 would otherwise need a C++ compiler
    )
    return compat.make_result(compat.groups(idata) | {"log_likelihood": values}, idata.attrs)
