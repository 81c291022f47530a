"""From a fit back to its model."""

import json
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from crmodels import compat
from crmodels.abundance.regression import Regression
from crmodels.errors import CRWarning, ModelError
from crmodels.specification import Fit, Specification, part, specification_of, specifications_of
from crmodels.specification.captures import is_captures
from crmodels.specification.matching import check_belongs, refuse_average, refuse_parts
from crmodels.storage.calls import StoredCall


def rebuild_model(idata: Any) -> pm.Model:
    """Build a fit's model again, from the data, masks and builder's call that it carries.

    That needs a call of plain data: no function among its arguments, and nothing added to the
    model afterwards. Formulas are checked against a whitelist of syntax and nothing is imported, so
    a file from someone else cannot run code.

    Parameters
    ----------
    idata : InferenceData or DataTree

    Returns
    -------
    pymc.Model

    Examples
    --------
    >>> import crmodels as cr
    >>> fit = cr.sample(cr.m0(cr.datasets.load("voles")), random_seed=1, progressbar=False)
    >>> cr.rebuild_model(fit).free_RVs
    [p]
    """
    refuse_average(posterior := compat.group(idata, "posterior"))
    if (call := StoredCall.of(idata)) is None:
        raise ModelError(
            "This fit does not hold its data. Build the model with the call that first made it, "
            "and pass it with the fit."
        )
    specification = specification_of(model := call.build())
    check_belongs(idata, specification)
    _check_order(model, posterior)
    # PyMC words one distribution in several ways, by the parameters in which it was given.
    recorded, own = json.loads(posterior.attrs.get("priors", "{}")), specification.priors
    own.descriptions |= {name: recorded[name] for name in own.given if name in recorded}
    return model


def _check_order(model: pm.Model, posterior: xr.Dataset) -> None:
    """Refuse the same terms or levels in another order, which need not change p*."""
    for dim in sorted(model.coords.keys() & posterior.coords.keys()):
        own, drawn = (
            [str(x) for x in y] for y in (model.coords[dim], posterior[dim].values.ravel())
        )
        if own != drawn and sorted(own) == sorted(drawn):
            raise ModelError(
                f"The draws have {dim} in another order than the model built from the fit. Build "
                "the model as you first did, and pass it with the draws in their first order."
            )


def model_of(idata: Any, model: pm.Model | None) -> pm.Model:
    """The model given; or else that of the current context; or else the one that the fit holds."""
    attrs = (posterior := compat.group(idata, "posterior")).attrs
    refuse_parts(posterior)
    context = pm.Model.get_context(error_if_none=False)
    if model is None and context is not None and any(map(is_captures, context.root.observed_RVs)):
        model = context
    if model is not None:
        if (name := attrs.get("part")) in {x.part for x in specifications_of(model)}:
            model = part(model, name)
        specification_of(model)
        return model
    with warnings.catch_warnings(action="ignore", category=CRWarning):  # they were raised before
        return rebuild_model(idata)


def finished_fit(idata: Any, model: pm.Model | None, thin: int = 1) -> Fit:
    """Every `thin`th draw of a fit, checked to be finished and of its model."""
    posterior = compat.group(idata, "posterior")
    if isinstance(thin, bool) or not isinstance(thin, int | np.integer) or thin < 1:
        raise ModelError(f"thin must be a whole number of at least 1, not {thin!r}.")
    specification = specification_of(model := model_of(idata, model))
    specification.check_finished(posterior)
    if "crmodels_format" not in posterior.attrs:
        raise ModelError("This fit is not finished. Use crmodels.recover_abundance(idata, model).")
    check_belongs(idata, specification)
    _check_same(specification, posterior.attrs)
    thinned = posterior.isel(draw=slice(None, None, thin))
    return Fit(model, specification, compat.groups(idata), thinned)


def after_model(model: Any, *arguments: Any) -> tuple[Any, ...]:
    """The model and the arguments after it, where a caller may have left the model out."""
    unused = [i for i, argument in enumerate(arguments) if argument is None]
    if model is None or isinstance(model, pm.Model) or not unused:
        return model, *arguments
    return None, model, *arguments[: unused[0]], *arguments[unused[0] + 1 :]


def _check_same(specification: Specification, attrs: Mapping[Any, Any]) -> None:
    """Refuse differences that leave p* alone, such as another formula for abundance."""
    same = True
    if isinstance(specification.population, Regression):
        # What follows the semicolon describes a prior, in words that vary between runs.
        texts = attrs["N_prior"], str(specification.population)
        same = len({text.split(";")[0].replace(" ", "") for text in texts}) == 1
    if specification.areas is not None:
        same &= np.isclose(attrs.get("area", np.nan), specification.areas.by_stratum.sum())
    if not same:
        raise ModelError(
            "These draws come from another model, with another abundance formula or area. "
            "Pass the model that was sampled."
        )


def thin_to(idata: Any, most: int) -> int:
    """The thinning that leaves about `most` draws."""
    sizes = compat.group(idata, "posterior").sizes
    return -(-sizes["chain"] * sizes["draw"] // most)
